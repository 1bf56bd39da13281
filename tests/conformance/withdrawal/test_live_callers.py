"""Rechecks lock no live caller out, although Keycloak would deny many an RPT what it rightly holds."""

import base64
import json
import time
from contextlib import contextmanager

import httpx
import pytest
from werkzeug.test import Client

from pep_middleware import wsgi
from tests.conformance.withdrawal.clinic import (
    call,
    claim_mapper,
    client_path,
    clinic,
    config,
    fresh_rpt,
    refreshed,
    token_call,
    user_path,
)
from tests.support.realms import policy
from tests.table.identity import UMA_GRANT, Identity
from tests.table.realms import SECRET

pytestmark = pytest.mark.every_keycloak

QUICK = {"recheck-interval": 200, "decision-cache": {"lifespan": 100}}


def app(environ, start_response):
    start_response("200 OK", [])
    return []


@contextmanager
def site(realm, way, **keys):
    """Yields a function that keeps using a token through several rechecks, and returns the statuses."""
    client = Client(wsgi.PolicyEnforcerMiddleware(app, config=config(realm, way, **QUICK | keys)))

    def statuses(token, seconds=1.0):
        found = []
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            found.append(client.get("/charts/1", headers={"Authorization": f"Bearer {token}"}).status_code)
            time.sleep(0.05)
        return found

    yield statuses


def until(statuses, token, status):
    assert any(statuses(token, 0.3)[-1] == status for _ in range(50))


def granting_by(new_policy):
    def change(realm):
        settings = realm["clients"][1]["authorizationSettings"]
        settings["policies"][0] = new_policy | {"name": "Doctors"}

    return change


def by_claim(realm, **config):
    granting_by(policy("", "regex", targetClaim="on_duty", pattern="yes", **config))(realm)


def by_role(realm):
    pass


def without_full_scope(realm):
    realm["clients"][1]["fullScopeAllowed"] = False


def by_front_ends_mapper(realm):
    by_claim(realm)
    realm["clients"][0]["protocolMappers"] = [claim_mapper("on_duty")]


def by_optional_scope(realm):
    pass  # Its policy is added after the import, when the scope `phone` exists.


def by_pushed_claim(realm):
    by_claim(realm, targetContextAttributes="true")


def rpt_for(realm, grant):
    scope = "phone" if grant is by_optional_scope else "profile"
    sign_in = {"grant_type": "password", "client_id": "web", "username": "alice", "password": "alice"}
    token = token_call(realm, **sign_in, scope=scope)["access_token"]
    if grant is by_optional_scope:
        server = f"{client_path(realm, 'api')}/authz/resource-server"
        realm.admin(
            "POST", f"{server}/policy", json=policy("Phone", "client-scope", clientScopes=[{"id": scope}])
        )
        found = realm.admin("GET", f"{server}/permission/search", params={"name": "Read charts"}).json()
        changed = {"name": "Read charts", "policies": ["Phone"]}
        realm.admin("PUT", f"{server}/permission/resource/{found['id']}", json=changed)
    if grant is not by_pushed_claim:
        return fresh_rpt(realm, token)["access_token"]
    return token_call(
        realm,
        grant_type=UMA_GRANT,
        client_id="api",
        client_secret=SECRET,
        subject_token=token,
        audience="api",
        claim_token=base64.b64encode(json.dumps({"on_duty": ["yes"]}).encode()).decode(),
        claim_token_format="urn:ietf:params:oauth:token-type:jwt",
    )["access_token"]


@pytest.mark.parametrize(
    "grant", [by_role, without_full_scope, by_front_ends_mapper, by_optional_scope, by_pushed_claim]
)
def test_a_fresh_rpt_keeps_what_it_holds(keycloak, grant):
    with clinic(keycloak, grant) as realm, site(realm, "UMA") as statuses:
        assert set(statuses(rpt_for(realm, grant))) == {200}


@pytest.mark.parametrize("grant", [by_role, without_full_scope, by_front_ends_mapper])
def test_a_refreshed_rpt_is_granted_by_the_policies(keycloak, grant):
    with clinic(keycloak, grant) as realm, site(realm, "UMA") as statuses:
        rpt = refreshed(realm, fresh_rpt(realm, realm.token("alice")))
        assert set(statuses(rpt["access_token"])) == {200}


@pytest.mark.parametrize("way", ["RPT", "UMA", "policy-sync"])
def test_a_role_that_is_given_back_counts_in_the_same_session(keycloak, way):
    with clinic(keycloak) as realm, site(realm, way) as statuses:
        roles = f"{user_path(realm, 'alice')}/role-mappings/realm"
        doctor = [realm.admin("GET", "/roles/doctor").json()]
        rpt = fresh_rpt(realm, realm.token("alice"))
        assert set(statuses(rpt["access_token"], 0.3)) == {200}
        realm.admin("DELETE", roles, json=doctor)
        rpt = refreshed(realm, rpt)
        assert set(statuses(rpt["access_token"], 0.5)) == {401 if way == "UMA" else 403}
        realm.admin("POST", roles, json=doctor)
        assert set(statuses(refreshed(realm, rpt)["access_token"], 0.5)) == {200}


def test_revoking_one_token_leaves_the_sessions_others(keycloak):
    with clinic(keycloak) as realm, site(realm, "token-only") as statuses:
        first = realm.sign_in("alice")
        second = realm.refresh(first)
        form = {"client_id": "web", "token": first["access_token"]}
        call(realm, "/protocol/openid-connect/revoke", data=form)
        until(statuses, first["access_token"], 401)
        assert set(statuses(second["access_token"])) == {200}


def test_a_token_from_another_host_name_is_not_taken_for_dead(keycloak):
    with clinic(keycloak) as realm, httpx.Client(trust_env=False) as http:
        other_name = "127.0.0.1" if "localhost" in keycloak.url else "localhost"
        outside = Identity(http, str(httpx.URL(keycloak.url).copy_with(host=other_name)), realm.name)
        issuers = [realm.issuer(), outside.issuer()]
        token = outside.sign_in("alice")["access_token"]
        assert issuers[0] != issuers[1]
        with site(realm, "token-only", issuer=issuers) as statuses:
            assert set(statuses(token)) == {200}


def test_a_wrong_secret_is_an_outage(keycloak):
    with clinic(keycloak) as realm, site(realm, "UMA") as statuses:
        rpt = fresh_rpt(realm, realm.token("alice"))["access_token"]
        assert set(statuses(rpt, 0.5)) == {200}
        realm.admin("POST", f"{client_path(realm, 'api')}/client-secret")
        assert set(statuses(rpt)) == {200}


@pytest.mark.parametrize("what", ["realm", "client"])
def test_what_is_enabled_again_counts_again(keycloak, what):
    with clinic(keycloak) as realm, site(realm, "token-only") as statuses:
        path = "" if what == "realm" else client_path(realm, "api")
        token = realm.token("alice")
        assert set(statuses(token, 0.3)) == {200}
        for is_enabled, status in [(False, 401), (True, 200)]:
            realm.admin("PUT", path, json=realm.admin("GET", path).json() | {"enabled": is_enabled})
            until(statuses, token, status)
