"""Mappers that reshape a token. `TestAsInKeycloak` holds on the real server too."""

import re

import pytest

from pep_middleware.pdp import PDPError, ReferencePDP
from tests.pdp.shop import guarded_by, shop_realm
from tests.support.realm_client import UMA, RealmClient, claims_of, error_of
from tests.support.realms import policy

pytestmark = pytest.mark.filterwarnings("ignore:The reference PDP does not run")


def mapper(kind, config, name=None):
    config = {"access.token.claim": "true", **config}
    return {"name": name or kind, "protocol": "openid-connect", "protocolMapper": kind, "config": config}


def renamed(old, new):
    return mapper("oidc-role-name-mapper", {"role": old, "new.role.name": new})


def script_mapper(claim, **config):
    return mapper("script-tier.js", {"claim.name": claim, **config}, "Tier")


MAPPERS = {
    "renamed": [renamed("reader", "viewer")],
    "to-client": [renamed("reader", "portal.viewer")],
    "to-realm": [renamed("api.uma_protection", "boss")],
    "not-held": [renamed("extra", "boss"), mapper("oidc-hardcoded-role-mapper", {"role": "extra"})],
    "audience": [mapper("oidc-hardcoded-claim-mapper", {"claim.name": "aud", "claim.value": "billing"})],
    "session": [mapper("oidc-session-state-mapper", {})],
    "properties": [
        mapper("oidc-usermodel-property-mapper", {"user.attribute": name, "claim.name": name}, name)
        for name in ("enabled", "Email")
    ],
}


@pytest.fixture(scope="module")
def server(serve_realm):
    realm = shop_realm("pdp-mappers")
    public = {"publicClient": True, "directAccessGrantsEnabled": True}
    realm["clients"] += [{"clientId": name, **public, "protocolMappers": m} for name, m in MAPPERS.items()]
    return serve_realm(realm)


class TestAsInKeycloak:
    @pytest.mark.parametrize(
        ("client", "realm_roles", "client_roles", "status"),
        [
            ("renamed", {"editor", "viewer"}, {"api": ["uma_protection"]}, 403),
            ("to-client", {"editor"}, {"api": ["uma_protection"], "portal": ["viewer"]}, 403),
            ("to-realm", {"editor", "reader", "boss"}, {}, 200),
            ("not-held", {"editor", "reader", "extra"}, {"api": ["uma_protection"]}, 200),
        ],
    )
    def test_policies_see_a_role_by_its_new_name(self, server, client, realm_roles, client_roles, status):
        token = server.token("alice", client)
        claims = claims_of(token)
        assert set(claims["realm_access"]["roles"]) == realm_roles
        assert {
            name: held["roles"] for name, held in claims.get("resource_access", {}).items()
        } == client_roles
        assert server.grant(UMA, token, audience="api", permission="Album#view").status_code == status

    def test_a_claim_named_aud_adds_an_audience(self, server):
        assert claims_of(server.token("alice", "audience"))["aud"] == ["billing", "api"]

    def test_the_session_state_is_the_session_id(self, server):
        claims = claims_of(server.token("alice", "session"))
        assert claims["session_state"] == claims["sid"]

    def test_properties_go_by_their_getters(self, server):
        claims = claims_of(server.token("alice", "properties"))
        assert (claims["enabled"], claims["Email"]) == ("true", "alice@example.org")


def realm_with(unmodelled, guard):
    realm = guarded_by(guard)
    realm["clients"][0]["protocolMappers"] = [unmodelled]
    return realm


def regex(claim):
    return policy("P", "regex", targetClaim=claim, pattern="gold")


def script(code):
    code = f"var who = $evaluation.context.identity, all = who.attributes; try {{ {code} }} catch (e) {{}}"
    return policy("P", "js", code=code)


@pytest.mark.parametrize("logic", ["POSITIVE", "NEGATIVE"])
@pytest.mark.parametrize(
    ("claim", "guard"),
    [
        ("tier", regex("tier")),
        ("tier", regex("tier.levels[0]")),
        ("tier.levels", regex("tier.levels[0]")),
        ("tier.level", regex("tier")),
        ("tier", policy("P", "group", groups=[{"path": "/staff"}], groupsClaim="tier")),
        ("realm_access.roles", policy("P", "role", roles=[{"id": "reader"}])),
        ("resource_access", policy("P", "role", roles=[{"id": "api/uma_protection"}])),
        ("tier", script("all.exists('tier')")),
        ("tier", script("all.containsValue('tier', 'gold')")),
        ("tier", script("all.getValue('tier').asString(0)")),
        ("tier", script("all.toMap().get('tier')")),
        ("tier", script("all.toMap().tier")),
        ("tier", script("all.toMap().keySet()")),
        ("tier", script("for (var name in all.toMap()) {}")),
        ("realm_access.roles", script("who.hasRealmRole('reader')")),
        ("resource_access.api.roles", script("who.hasClientRole('api', 'x')")),
        ("tier", policy("P", "python")),
    ],
)
def test_reading_a_claim_that_is_not_modelled_fails(claim, guard, logic):
    types = {"python": lambda context: context.token_claims.get("tier") == "gold"}
    pdp = ReferencePDP(realm_with(script_mapper(claim), guard | {"logic": logic}), policy_types=types)
    with pytest.raises(PDPError, match=re.escape(f"claim {claim!r} of the mapper 'Tier' (script-tier.js)")):
        pdp.evaluate("bob", "Admin")
    # Another client's tokens lack the mapper.
    assert pdp.evaluate("bob", "Admin", client="portal").results


@pytest.mark.parametrize(
    ("unmodelled", "guard"),
    [
        (script_mapper("tier"), policy("P", "regex", targetClaim="email", pattern="bob@.*")),
        (script_mapper("tier", **{"access.token.claim": "false"}), regex("tier") | {"logic": "NEGATIVE"}),
        (
            script_mapper("resource_access.api.tier"),
            policy("P", "role", roles=[{"id": "api/uma_protection"}]),
        ),
        (script_mapper("realm_access"), policy("P", "role", roles=[{"id": "reader"}], fetchRoles=True)),
        (script_mapper("tier"), script("if (all.toMap().get('email').size()) $evaluation.grant()")),
        (script_mapper("tier"), policy("P", "python")),
    ],
)
def test_other_claims_stay_usable(unmodelled, guard):
    types = {"python": lambda context: context.token_claims["azp"] == "web"}
    assert ReferencePDP(realm_with(unmodelled, guard), policy_types=types).evaluate("bob", "Admin").granted


@pytest.mark.parametrize(
    ("claim", "unmodelled"),
    [
        ("amr", mapper("oidc-amr-mapper", {})),
        ("sub", mapper("oidc-sha256-pairwise-sub-mapper", {}) | {"config": {}}),
        (
            "since",
            mapper(
                "oidc-usermodel-property-mapper",
                {"user.attribute": "createdTimestamp", "claim.name": "since"},
            ),
        ),
    ],
)
def test_the_gap_travels_with_the_token(claim, unmodelled):
    realm_client = RealmClient.of(ReferencePDP(realm_with(unmodelled, regex(claim) | {"logic": "NEGATIVE"})))
    answer = realm_client.grant(UMA, realm_client.token("bob", "web"), audience="api", permission="Admin")
    assert error_of(answer) == (500, "server_error")
    assert unmodelled["protocolMapper"] in answer.json()["error_description"]


def test_the_organization_claim_is_a_gap_only_where_keycloak_could_set_it():
    realm = guarded_by(regex("organization") | {"logic": "NEGATIVE"})
    assert ReferencePDP(realm).evaluate("bob", "Admin", scope="organization").granted
    pdp = ReferencePDP(realm | {"organizationsEnabled": True})
    assert pdp.evaluate("bob", "Admin").granted
    with pytest.raises(PDPError, match="oidc-organization-membership-mapper"):
        pdp.evaluate("bob", "Admin", scope="organization")


def test_a_mapper_whose_effect_is_unknown_warns_at_load():
    with pytest.warns(UserWarning, match=re.escape("'Tier' (script-tier.js) of the client 'web'")):
        ReferencePDP(realm_with(script_mapper("tier"), regex("email")))


@pytest.mark.filterwarnings("error")
def test_keycloaks_own_mappers_do_not_warn():
    assert ReferencePDP(realm_with(mapper("oidc-amr-mapper", {}), regex("email"))).token("bob")
