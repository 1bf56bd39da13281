"""Logouts in real Keycloak, which tells one worker of four."""

import time
import uuid
from urllib.parse import parse_qs

import httpx
import jwt
import pytest

from tests.conformance.operations.load import forged
from tests.conformance.operations.realm import LOGOUT_PATH, imported
from tests.conformance.operations.relay import Fault
from tests.conformance.operations.workers import DRIVERS, eventually
from tests.support.loopback import serving
from tests.table.identity import ServerRefusal

# Nothing here is refused merely because a cache has expired, or because a recheck has found it dead.
LASTING = {"decision-cache": {"lifespan": 600_000}, "path-cache": {"lifespan": -1}, "recheck-interval": 0}
UNCACHED = {"decision-cache": {"lifespan": 0}, "recheck-interval": 0}
ADMITTED, REFUSED = [200] * 4, [401] * 4


@pytest.fixture(scope="module")
def other_realm(keycloak):
    with imported(keycloak, f"operations-other-{uuid.uuid4().hex[:8]}") as realm:
        yield realm


class Session:
    def __init__(self, realm, user):
        self._realm = realm
        self.tokens = realm.sign_in(user)
        self.token = self.tokens["access_token"]
        self.rpt = realm.report_rpt(self.token)
        self.claims = jwt.decode(self.token, options={"verify_signature": False})

    def log_out(self):
        self._realm.log_out(self.tokens)

    def end_as_administrator(self):
        self._realm.admin("DELETE", f"/sessions/{self.claims['sid']}")

    def end_all_as_administrator(self):
        self._realm.admin("POST", f"/users/{self.claims['sub']}/logout")


def warm_session(pool, user="alice"):
    session = Session(pool.realm, user)
    for token in (session.token, session.rpt) * 2:
        assert pool.statuses("/reports", token) == ADMITTED
    return session


def settle(pool):
    """Tokens issued from now on are younger than the workers' record of logouts, so it vouches for them."""
    assert pool.statuses("/reports", Session(pool.realm, "bob").rpt) == ADMITTED
    time.sleep(1.01 - time.time() % 1)


def logout_token_for(realm, session):
    """Has Keycloak send it here instead of to a worker."""
    forms = []

    def respond(method, target, headers, body):
        forms.append(parse_qs(body.decode()))
        return 200, "text/plain", b""

    with serving(respond) as listener:
        attributes = {"backchannel.logout.url": listener.url, "backchannel.logout.session.required": "true"}
        realm.set_attributes("web", attributes)
        session.log_out()
    ((token,),) = [form["logout_token"] for form in forms]
    return token


def post(worker, token):
    return worker.ask(LOGOUT_PATH, method="POST", body=f"logout_token={token}").status


@pytest.mark.parametrize("end", [Session.log_out, Session.end_as_administrator])
def test_every_worker_refuses_the_session_within_a_second(pool, first, end):
    pool.open(LASTING, logouts_to=first)
    settle(pool)
    ended, same_user, other_user = warm_session(pool), warm_session(pool), warm_session(pool, "bob")
    pool.relay.calls.clear()
    end(ended)
    assert pool.statuses_a_second_later("/reports", ended.rpt) == REFUSED
    assert pool.statuses("/reports", ended.token) == REFUSED
    assert pool.statuses("/public", ended.token) == ADMITTED
    for token in (same_user.token, same_user.rpt, other_user.token, other_user.rpt):
        assert pool.statuses("/reports", token) == ADMITTED
    assert pool.relay.calls == {}


@pytest.mark.parametrize("by_session", [True, False], ids=["by session", "by user"])
def test_an_administrator_ends_all_sessions_of_a_user(pool, by_session):
    Session(pool.realm, "alice").end_all_as_administrator()  # Those of other tests.
    pool.open(LASTING, logouts_to=2, by_session=by_session)
    settle(pool)
    one, another, other_user = warm_session(pool), warm_session(pool), warm_session(pool, "bob")
    one.end_all_as_administrator()
    assert pool.statuses_a_second_later("/reports", one.rpt) == REFUSED
    for token in (one.token, another.token, another.rpt):
        assert pool.statuses("/reports", token) == REFUSED
    assert pool.statuses("/reports", other_user.rpt) == ADMITTED
    warm_session(pool)


def test_an_idle_worker_refuses_its_first_request(pool):
    pool.open(LASTING, logouts_to=0)
    settle(pool)
    session = warm_session(pool)
    session.log_out()
    time.sleep(1)
    assert pool.statuses("/reports", session.rpt) == REFUSED


def test_a_worker_that_starts_later_refuses_its_first_request(pool):
    pool.open(LASTING, logouts_to=0)
    settle(pool)
    ended, alive = warm_session(pool), warm_session(pool)
    ended.log_out()
    pool.relay.calls.clear()
    for worker in map(pool.start_worker, DRIVERS):
        tokens = (ended.rpt, ended.token, alive.rpt, alive.token)
        assert [worker.ask("/reports", token).status for token in tokens] == [401, 401, 200, 200]
    assert set(pool.relay.calls) == {"discovery", "keys", "own token", "lookup"}


@pytest.mark.parametrize("comes_back", ["empty", "from an older snapshot"])
def test_a_logout_that_redis_loses_still_counts(pool, comes_back):
    pool.open(LASTING, logouts_to=2)
    settle(pool)
    ended, alive = warm_session(pool), warm_session(pool)
    if comes_back != "empty":
        pool.redis.client.save()
    time.sleep(0.3)  # So that no worker is still polling.
    ended.log_out()
    with pool.redis.down():
        time.sleep(1)
    if comes_back != "empty":
        pool.workers[2].ask("/reports", alive.rpt)  # Only a worker that knew of the logout can miss it.
    assert pool.statuses("/reports", ended.rpt) == pool.statuses("/reports", ended.token) == REFUSED
    assert pool.statuses("/reports", alive.rpt) == ADMITTED
    pool.open(LASTING, logouts_to=2)  # As if all had started since.
    assert pool.statuses("/reports", ended.rpt) == REFUSED
    assert pool.statuses("/reports", alive.rpt) == ADMITTED


@pytest.mark.parametrize("fault", ["down", "silent"])
def test_while_redis_fails_keycloak_is_asked_instead(pool, fault):
    pool.open(UNCACHED, logouts_to=2)
    settle(pool)
    ended, alive = warm_session(pool), warm_session(pool)
    with getattr(pool.redis, fault)():
        ended.log_out()
        assert pool.statuses_a_second_later("/reports", ended.rpt) == REFUSED
        assert pool.statuses("/reports", alive.rpt) == ADMITTED
        pool.relay.become(Fault.DOWN)
        assert pool.statuses("/reports", alive.rpt) == [503] * 4
        assert pool.statuses("/public", alive.rpt) == ADMITTED
    # Keycloak is still down, so only Redis can have told them.
    eventually(lambda: pool.statuses("/reports", ended.rpt) == REFUSED, 10, "the logout is passed on")


def test_rpts_outlast_a_keycloak_outage_while_redis_works(pool):
    pool.open({"decision-cache": {"lifespan": 0}}, logouts_to=0)
    settle(pool)
    session = warm_session(pool)
    pool.relay.become(Fault.DOWN)
    assert pool.statuses_a_second_later("/reports", session.rpt) == ADMITTED


def test_junk_among_the_logouts_ends_no_session_and_hides_none(pool):
    pool.open(LASTING, logouts_to=0)
    settle(pool)
    redis, ended, later = pool.redis.client, warm_session(pool), warm_session(pool)
    ended.log_out()
    (name,) = redis.keys("*:logouts")
    plain = f'["sid", "{later.claims["sid"]}", {time.time()}]'
    junk = redis.pipeline()
    for members in [{"logout": plain}, {"logout": ""}, *[{"other": "x"}] * 6000]:
        junk.xadd(name, members)
    junk.execute()
    assert pool.statuses_a_second_later("/reports", later.rpt) == ADMITTED
    later.log_out()
    pool.open(LASTING, logouts_to=0)
    assert pool.statuses("/reports", ended.rpt) == pool.statuses("/reports", later.rpt) == REFUSED


def test_logouts_are_heard_after_the_clock_of_redis_has_gone_back(pool):
    """As after a move to another machine. Redis numbers the entries by its clock."""
    pool.open(LASTING, logouts_to=2)
    settle(pool)
    redis, earlier, session = pool.redis.client, warm_session(pool), warm_session(pool)
    earlier.log_out()
    (name,) = redis.keys("*:logouts")
    redis.xadd(name, {"other": "x"}, id=f"{int(time.time() + 3600) * 1000}-0")
    assert pool.statuses_a_second_later("/reports", session.rpt) == ADMITTED
    redis.delete(name)
    session.log_out()
    assert pool.statuses_a_second_later("/reports", session.rpt) == REFUSED


def test_only_a_genuine_logout_token_is_accepted(pool, first, other_realm):
    pool.open(LASTING, logouts_to=first)
    settle(pool)
    worker, session = pool.workers[first], warm_session(pool)
    genuine = logout_token_for(pool.realm, session)
    foreign = logout_token_for(other_realm, Session(other_realm, "bob"))
    bad = {
        "altered": forged(genuine),
        "unsigned": forged(genuine, alg="none").rpartition(".")[0] + ".",
        "of another realm": foreign,
        "twice": f"{genuine}&logout_token={genuine}",
        "empty": "",
        "RPT": session.rpt,
        **{kind: session.tokens[kind] for kind in ("access_token", "id_token", "refresh_token")},
    }
    assert {name: post(worker, token) for name, token in bad.items()} == dict.fromkeys(bad, 400)
    assert pool.statuses_a_second_later("/reports", session.rpt) == ADMITTED
    assert [post(worker, genuine), post(worker, genuine)] == [200, 200]
    assert pool.statuses_a_second_later("/reports", session.rpt) == REFUSED
    (name,) = pool.redis.client.keys("*:logouts")
    assert sum(b"logout" in fields for _, fields in pool.redis.client.xrange(name)) == 1


def test_keycloak_sends_no_logout_for_some_ways_of_ending_a_session(keycloak, other_realm):
    realm = other_realm
    posts = []

    def respond(method, target, headers, body):
        posts.append(body)
        return 200, "text/plain", b""

    with serving(respond) as listener:
        realm.set_attributes("web", {"backchannel.logout.url": listener.url})

        def revoke(kind):
            def end(session):
                form = {"client_id": "web", "token": session.tokens[kind]}
                endpoint = f"{keycloak.url}/realms/{realm.name}/protocol/openid-connect/revoke"
                httpx.post(endpoint, data=form, trust_env=False).raise_for_status()

            return end

        def on_user(method, **options):
            return lambda session: realm.admin(method, f"/users/{session.claims['sub']}", **options)

        ways = {
            "logout": ("alice", Session.log_out),
            "revoked access token": ("alice", revoke("access_token")),
            "revoked refresh token": ("alice", revoke("refresh_token")),
            "deleted user": ("alice", on_user("DELETE")),
            "sign out all sessions": ("bob", lambda _: realm.admin("POST", "/logout-all")),
        }
        sent = {}
        for way, (user, end) in ways.items():
            end(session := Session(realm, user))
            with pytest.raises(ServerRefusal):
                realm.report_rpt(session.token)
            time.sleep(0.3)
            sent[way], posts[:] = len(posts), []
    assert sent == dict.fromkeys(ways, 0) | {"logout": 1}
