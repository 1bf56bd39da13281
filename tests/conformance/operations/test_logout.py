"""Logouts in real Keycloak, which tells one worker of four."""

import time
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

# Nothing here is refused merely because a cache has expired.
LASTING = {"decision-cache": {"lifespan": 600_000}, "path-cache": {"lifespan": -1}}
ADMITTED, REFUSED = [200] * 4, [401] * 4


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


def warm_session(fleet, user="alice"):
    session = Session(fleet.realm, user)
    for token in (session.token, session.rpt) * 2:
        assert fleet.statuses("/reports", token) == ADMITTED
    return session


def settle(fleet):
    """Tokens issued from now on are younger than the fleet's record of logouts, so it vouches for them."""
    assert fleet.statuses("/reports", Session(fleet.realm, "bob").rpt) == ADMITTED
    time.sleep(1)


def logout_token_for(realm, session):
    """Has Keycloak send it here instead of to a worker."""
    forms = []

    def respond(method, target, headers, body):
        forms.append(parse_qs(body.decode()))
        return 200, "text/plain", b""

    with serving(respond) as url:
        realm.set_attributes("web", {"backchannel.logout.url": url})
        session.log_out()
    ((token,),) = [form["logout_token"] for form in forms]
    return token


def post(worker, token):
    return worker.ask(LOGOUT_PATH, method="POST", body=f"logout_token={token}").status


@pytest.mark.parametrize("end", [Session.log_out, Session.end_as_administrator])
def test_every_worker_refuses_the_session_within_a_second(fleet, first, end):
    fleet.open(LASTING, logouts_to=first)
    settle(fleet)
    ended, same_user, other_user = warm_session(fleet), warm_session(fleet), warm_session(fleet, "bob")
    fleet.relay.calls.clear()
    end(ended)
    assert fleet.statuses_a_second_later("/reports", ended.rpt) == REFUSED
    assert fleet.statuses("/reports", ended.token) == REFUSED
    assert fleet.statuses("/public", ended.token) == ADMITTED
    for token in (same_user.token, same_user.rpt, other_user.token, other_user.rpt):
        assert fleet.statuses("/reports", token) == ADMITTED
    assert fleet.relay.calls == {}


@pytest.mark.parametrize("by_session", [True, False], ids=["by session", "by user"])
def test_an_administrator_ends_all_sessions_of_a_user(fleet, by_session):
    Session(fleet.realm, "alice").end_all_as_administrator()  # Those of other tests.
    fleet.open(LASTING, logouts_to=2, by_session=by_session)
    settle(fleet)
    one, another, other_user = warm_session(fleet), warm_session(fleet), warm_session(fleet, "bob")
    one.end_all_as_administrator()
    assert fleet.statuses_a_second_later("/reports", one.rpt) == REFUSED
    for token in (one.token, another.token, another.rpt):
        assert fleet.statuses("/reports", token) == REFUSED
    assert fleet.statuses("/reports", other_user.rpt) == ADMITTED
    warm_session(fleet)


def test_an_idle_worker_refuses_its_first_request(fleet):
    fleet.open(LASTING, logouts_to=0)
    settle(fleet)
    session = warm_session(fleet)
    session.log_out()
    time.sleep(1)
    assert fleet.statuses("/reports", session.rpt) == REFUSED


def test_a_worker_that_starts_later_refuses_its_first_request(fleet):
    fleet.open(LASTING, logouts_to=0)
    settle(fleet)
    ended, alive = warm_session(fleet), warm_session(fleet)
    ended.log_out()
    fleet.relay.calls.clear()
    for worker in map(fleet.start_worker, DRIVERS):
        tokens = (ended.rpt, ended.token, alive.rpt, alive.token)
        assert [worker.ask("/reports", token).status for token in tokens] == [401, 401, 200, 200]
    assert set(fleet.relay.calls) == {"discovery", "keys", "own token", "lookup"}


@pytest.mark.parametrize("comes_back", ["empty", "from an older snapshot"])
def test_a_logout_that_redis_loses_still_counts(fleet, comes_back):
    fleet.open(LASTING, logouts_to=2)
    settle(fleet)
    ended, alive = warm_session(fleet), warm_session(fleet)
    if comes_back != "empty":
        fleet.redis.client.save()
    time.sleep(0.3)  # So that no worker is still polling.
    ended.log_out()
    with fleet.redis.down():
        time.sleep(1)
    if comes_back != "empty":
        fleet.workers[2].ask("/reports", alive.rpt)  # Only a worker that knew of the logout can miss it.
    assert fleet.statuses("/reports", ended.rpt) == fleet.statuses("/reports", ended.token) == REFUSED
    assert fleet.statuses("/reports", alive.rpt) == ADMITTED
    fleet.open(LASTING, logouts_to=2)  # As if all had started since.
    assert fleet.statuses("/reports", ended.rpt) == REFUSED
    assert fleet.statuses("/reports", alive.rpt) == ADMITTED


@pytest.mark.parametrize("fault", ["down", "silent"])
def test_while_redis_fails_keycloak_is_asked_instead(fleet, fault):
    fleet.open({"decision-cache": {"lifespan": 0}}, logouts_to=2)
    settle(fleet)
    ended, alive = warm_session(fleet), warm_session(fleet)
    with getattr(fleet.redis, fault)():
        ended.log_out()
        assert fleet.statuses_a_second_later("/reports", ended.rpt) == REFUSED
        assert fleet.statuses("/reports", alive.rpt) == ADMITTED
        fleet.relay.become(Fault.DOWN)
        assert fleet.statuses("/reports", alive.rpt) == [503] * 4
        assert fleet.statuses("/public", alive.rpt) == ADMITTED
    # Keycloak is still down, so only Redis can have told them.
    eventually(lambda: fleet.statuses("/reports", ended.rpt) == REFUSED, 10, "the logout is passed on")


def test_rpts_outlast_a_keycloak_outage_while_redis_works(fleet):
    fleet.open({"decision-cache": {"lifespan": 0}}, logouts_to=0)
    settle(fleet)
    session = warm_session(fleet)
    fleet.relay.become(Fault.DOWN)
    assert fleet.statuses_a_second_later("/reports", session.rpt) == ADMITTED


def test_junk_among_the_logouts_ends_no_session_and_hides_none(fleet):
    fleet.open(LASTING, logouts_to=0)
    settle(fleet)
    redis, ended, later = fleet.redis.client, warm_session(fleet), warm_session(fleet)
    ended.log_out()
    (name,) = redis.keys("*:logouts")
    plain = f'["sid", "{later.claims["sid"]}", {time.time()}]'
    junk = redis.pipeline()
    for members in [{"logout": plain}, {"logout": ""}, *[{"other": "x"}] * 6000]:
        junk.xadd(name, members)
    junk.execute()
    assert fleet.statuses_a_second_later("/reports", later.rpt) == ADMITTED
    later.log_out()
    fleet.open(LASTING, logouts_to=0)
    assert fleet.statuses("/reports", ended.rpt) == fleet.statuses("/reports", later.rpt) == REFUSED


def test_logouts_are_heard_after_the_clock_of_redis_has_gone_back(fleet):
    """As after a move to another machine. Redis numbers the entries by its clock."""
    fleet.open(LASTING, logouts_to=2)
    settle(fleet)
    redis, earlier, session = fleet.redis.client, warm_session(fleet), warm_session(fleet)
    earlier.log_out()
    (name,) = redis.keys("*:logouts")
    redis.xadd(name, {"other": "x"}, id=f"{int(time.time() + 3600) * 1000}-0")
    assert fleet.statuses_a_second_later("/reports", session.rpt) == ADMITTED
    redis.delete(name)
    session.log_out()
    assert fleet.statuses_a_second_later("/reports", session.rpt) == REFUSED


def test_only_a_genuine_logout_token_is_accepted(fleet, first, keycloak):
    fleet.open(LASTING, logouts_to=first)
    settle(fleet)
    worker, session = fleet.workers[first], warm_session(fleet)
    genuine = logout_token_for(fleet.realm, session)
    with imported(keycloak, "operations-foreign") as other:
        foreign = logout_token_for(other, Session(other, "alice"))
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
    assert fleet.statuses_a_second_later("/reports", session.rpt) == ADMITTED
    assert [post(worker, genuine), post(worker, genuine)] == [200, 200]
    assert fleet.statuses_a_second_later("/reports", session.rpt) == REFUSED
    (name,) = fleet.redis.client.keys("*:logouts")
    assert sum(b"logout" in fields for _, fields in fleet.redis.client.xrange(name)) == 1


def test_keycloak_sends_no_logout_for_some_ways_of_ending_a_session(keycloak):
    posts = []

    def respond(method, target, headers, body):
        posts.append(body)
        return 200, "text/plain", b""

    with imported(keycloak, "operations-unreported") as realm, serving(respond) as url:
        realm.set_attributes("web", {"backchannel.logout.url": url})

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
