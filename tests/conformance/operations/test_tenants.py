"""Many tenants in one worker, with real Keycloak and real Redis. `benchmarks/tenants.py` has 1,000."""

from contextlib import closing

from tests.conformance.operations.redis_server import RedisServer
from tests.conformance.operations.synced_realm import imported_for_sync
from tests.conformance.operations.tenants import worker_with_tenants

TENANTS = 80


def test_tenants_have_no_threads_or_connections_of_their_own(keycloak, tmp_path):
    with imported_for_sync(keycloak, "operations-tenants") as realm, closing(RedisServer(tmp_path)) as redis:
        redis.start()
        settings = {"policy-sync": {"interval": 120_000}, "shared-cache": {"url": redis.url}}
        with worker_with_tenants(realm.config(keycloak.url, settings)) as serve:
            usage = serve(range(TENANTS), "/mirror?say={}", realm.token("alice"))
            assert len(redis.client.keys("*:settings:*")) >= TENANTS - 8  # The last may be on their way.
    assert usage.threads < TENANTS / 2
    assert usage.open_files < TENANTS
