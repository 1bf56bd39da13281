"""Each kind of withdrawal against each way of deciding, on four workers, with and without Redis.

Every lifespan is the default. FULL_SIZE=1 runs all kinds.
"""

import os
import time
import uuid
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass

import jwt
import pytest

from tests.conformance.operations.redis_server import RedisServer
from tests.conformance.operations.workers import four_serving, logged, write_site
from tests.conformance.withdrawal.clinic import (
    WAYS,
    WITH_RPT,
    Visitor,
    call,
    claims_of,
    client_path,
    clinic,
    config,
    refreshed,
    token_call,
    user_path,
)
from tests.table.realms import SECRET

pytestmark = pytest.mark.every_keycloak

PROMISE = 15
SHARED = "/charts/shared"


def change_policy(realm, _):
    permissions = f"{client_path(realm, 'api')}/authz/resource-server/permission"
    found = realm.admin("GET", f"{permissions}/search", params={"name": "Read charts"}).json()
    changed = {"name": "Read charts", "decisionStrategy": "AFFIRMATIVE", "policies": ["Only Bob"]}
    realm.admin("PUT", f"{permissions}/resource/{found['id']}", json=changed)


def make_private(realm, _):
    realm.create_resource("api", {"name": "Private", "uris": ["/charts/alice"], "resource_scopes": ["view"]})


def owners_token(realm):
    """The Protection API takes only tokens of the resource server's own client."""
    client = {"client_id": "api", "client_secret": SECRET}
    answer = token_call(realm, grant_type="password", username="carol", password="carol", **client)
    return answer["access_token"]


def share(realm):
    record = {"name": "Shared", "uris": [SHARED], "resource_scopes": ["view"], "ownerManagedAccess": True}
    realm.create_resource("api", record | {"owner": "carol"})
    resources = f"{client_path(realm, 'api')}/authz/resource-server/resource"
    (created,) = realm.admin("GET", resources, params={"name": "Shared"}).json()
    grant = {"resource": created["_id"], "requesterName": "alice", "scopeName": "view", "granted": True}
    call(realm, "/authz/protection/permission/ticket", owners_token(realm), json=grant)


def revoke_share(realm, _):
    tickets = "/authz/protection/permission/ticket"
    owner = owners_token(realm)
    (ticket,) = call(realm, tickets, owner, "GET").json()
    call(realm, f"{tickets}/{ticket['id']}", owner, "DELETE")


def end_sessions(realm, _):
    for session in realm.admin("GET", f"{user_path(realm, 'alice')}/sessions").json():
        realm.admin("DELETE", f"/sessions/{session['id']}")


def revoke_tokens(realm, visitors):
    for visitor in visitors:
        form = {"client_id": "web", "token": visitor.tokens["access_token"]}
        call(realm, "/protocol/openid-connect/revoke", data=form)


def remove_key(realm, _):
    key_id = jwt.get_unverified_header(realm.token("bob"))["kid"]
    realm.add_key("rsa-generated", "RS256", 1000)
    realm.withdraw_key(key_id)


def put(path, **changes):
    def change(realm, _):
        realm.admin("PUT", path(realm), json=realm.admin("GET", path(realm)).json() | changes)

    return change


def delete(path):
    return lambda realm, _: realm.admin("DELETE", path(realm))


def set_not_before(path):
    def change(realm, visitors):
        time.sleep(1)
        put(path, notBefore=int(time.time()))(realm, visitors)

    return change


def alice(realm):
    return user_path(realm, "alice")


def front_end(realm):
    return client_path(realm, "web")


def own_client(realm):
    return client_path(realm, "api")


def the_realm(realm):
    return ""


@dataclass(frozen=True)
class Kind:
    withdraw: Callable
    spares_bob: bool = True
    leaves_out: tuple = ()
    """The ways that the change does not concern."""
    is_in_the_rpt: bool = False
    """An RPT holds its permission, so the change counts from its refresh."""
    prepare: Callable | None = None
    refusals: frozenset = frozenset({401, 403})


# Where Keycloak must be asked, it refuses our credentials.
OWN_CLIENT = frozenset({401, 503})
KINDS = {
    "policy changed": Kind(change_policy, leaves_out=("token-only",), is_in_the_rpt=True),
    "resource added": Kind(make_private, leaves_out=("token-only",)),
    "share revoked": Kind(revoke_share, leaves_out=("token-only",), is_in_the_rpt=True, prepare=share),
    "session ended": Kind(end_sessions),
    "user disabled": Kind(put(alice, enabled=False)),
    "user deleted": Kind(delete(alice)),
    # A session's tokens never leave its cookie, and come from the app's own client.
    "token revoked": Kind(revoke_tokens, leaves_out=("session",)),
    "front end disabled": Kind(put(front_end, enabled=False), spares_bob=False, leaves_out=("session",)),
    "front end deleted": Kind(delete(front_end), spares_bob=False, leaves_out=("session",)),
    "front end's not-before": Kind(set_not_before(front_end), spares_bob=False, leaves_out=("session",)),
    "own client disabled": Kind(put(own_client, enabled=False), spares_bob=False, refusals=OWN_CLIENT),
    "own client deleted": Kind(delete(own_client), spares_bob=False, refusals=OWN_CLIENT),
    "realm's not-before": Kind(set_not_before(the_realm), spares_bob=False),
    "realm disabled": Kind(put(the_realm, enabled=False), spares_bob=False),
    "realm deleted": Kind(delete(the_realm), spares_bob=False),
    # A session's refresh token has another key, so its user rightly gets a new token.
    "key removed": Kind(remove_key, spares_bob=False, leaves_out=("session",)),
}
IN_CI = ["policy changed", "user disabled", "realm's not-before"]


@pytest.fixture
def site_folder(tmp_path):
    yield tmp_path
    assert [leak for leak in ("eyJ", "Traceback", "was raised") if leak in logged(tmp_path)] == []


@pytest.fixture
def workers(site_folder):
    with four_serving(site_folder) as workers:
        yield workers


@pytest.fixture
def redis_url(tmp_path):
    with closing(RedisServer(tmp_path)) as server:
        server.start()
        yield server.url


def keep_asking(workers, visitors, seconds):
    deadline = time.monotonic() + seconds

    def ask(worker):
        while True:
            began = time.monotonic()
            for visitor in visitors:
                visitor.ask(worker)
            if began > deadline:
                return
            time.sleep(max(began + 0.5 - time.monotonic(), 0))

    with ThreadPoolExecutor(len(workers)) as threads:
        list(threads.map(ask, workers))


@pytest.mark.parametrize("name", KINDS if os.environ.get("FULL_SIZE") else IN_CI)
def test_withdrawn_access_ends_in_time(keycloak, name, workers, site_folder, redis_url, capsys):
    kind = KINDS[name]
    with clinic(keycloak) as realm:
        if kind.prepare is not None:
            kind.prepare(realm)
        alices, bobs = [], []
        for way in (way for way in WAYS if way not in kind.leaves_out):
            for store in ("alone", "redis"):
                site = f"{way}-{store}"
                shared = {"url": redis_url, "secret": uuid.uuid4().hex} if store == "redis" else None
                write_site(site_folder, site, config(realm, way, **{"shared-cache": shared}))
                alices.append(Visitor("alice", way, site, SHARED if kind.prepare else "/charts/alice"))
                bobs.append(Visitor("bob", way, site, "/charts/bob"))
        everyone = alices + bobs
        for visitor in everyone:
            visitor.arrive(realm, workers[0])
        # The withdrawal comes soon after the first reads and rechecks, which is the worst time.
        keep_asking(workers, everyone, 1)
        assert [each for each in everyone if {status for _, status in each.answers} != {200}] == []

        kind.withdraw(realm, alices)
        withdrawn = time.monotonic()
        for visitor in alices:
            if kind.is_in_the_rpt and visitor.way in WITH_RPT:
                visitor.tokens = refreshed(realm, visitor.tokens)
                assert claims_of(visitor.tokens["access_token"])["authorization"]["permissions"]
        keep_asking(workers, everyone, PROMISE)

    lasted = {}
    for visitor in alices:
        admitted = [began - withdrawn for began, status in visitor.answers if status == 200]
        lasted[visitor.site] = round(max(0, *admitted), 1)
    with capsys.disabled():
        print(f"\n{name}: the last admission came after {max(lasted.values())} s: {lasted}")
    assert max(lasted.values()) <= PROMISE
    last = {each.site: {status for _, status in each.answers[-4:]} for each in alices}
    assert {site: statuses for site, statuses in last.items() if not statuses <= kind.refusals} == {}
    if kind.spares_bob:
        assert [each for each in bobs if {status for _, status in each.answers} != {200}] == []
