"""A writer to Redis can hide a logout from the workers, but not from those that introspect."""

from contextlib import closing

from tests.conformance.operations.realm import LOGOUT_PATH
from tests.conformance.operations.redis_server import RedisServer
from tests.conformance.operations.test_logout import Session, logout_token_for
from tests.support.app_calls import RequestSpec
from tests.support.sites import Wsgi


def test_introspection_holds_when_a_logout_is_removed_from_redis(pool_realm, tmp_path):
    realm = pool_realm
    with closing(RedisServer(tmp_path)) as redis:
        redis.start()
        settings = {
            "shared-cache": {"url": redis.url},
            "backchannel-logout-path": LOGOUT_PATH,
            "token-validation": "INTROSPECT",
        }
        told, other = (Wsgi(realm.config(realm.keycloak.url, settings)) for _ in range(2))
        ended, alive = Session(realm, "alice"), Session(realm, "alice")
        assert [other.get("/reports", token).status for token in (ended.token, ended.rpt)] == [200, 200]
        before = {name: redis.client.dump(name) for name in redis.client.scan_iter()}

        form = f"logout_token={logout_token_for(realm, ended)}".encode()
        assert told.call(RequestSpec("POST", LOGOUT_PATH, body=form)).status == 200
        redis.client.flushall()
        for name, value in before.items():
            redis.client.restore(name, 0, value, replace=True)

        assert [other.get("/reports", token).status for token in (ended.token, ended.rpt)] == [401, 401]
        assert other.get("/reports", alive.rpt).status == 200
