"""What Keycloak does that its guide does not say. The conformance run repeats these on the real server."""

import pytest

from tests.pdp.shop import API, settings_of, shop_realm
from tests.support.realm_client import TOKEN, UMA, claims_of, error_of, pushed
from tests.support.realms import SECRET, policy, resource, user

# Each of these resources has one permission, which applies one policy.
GUARDS = {
    "empty aggregate": policy("", "aggregate", applyPolicies=[]),
    "negated empty aggregate": policy("", "aggregate", "NEGATIVE", applyPolicies=[]),
    "tie": policy("", "aggregate", strategy="CONSENSUS", applyPolicies=["Yes", "No"]),
    "required role": policy("", "role", roles=[{"id": "reader"}, {"id": "editor", "required": True}]),
    "parent group": policy("", "group", groups=[{"path": "/staff"}]),
    "child groups": policy("", "group", groups=[{"path": "/staff", "extendChildren": True}]),
    "similar group": policy("", "group", groups=[{"path": "/sta", "extendChildren": True}]),
    "whole match": policy("", "regex", targetClaim="preferred_username", pattern="bo"),
    "hours past midnight": policy("", "time", hour="23", hourEnd="0"),
    "service user": policy("", "user", users=["service-account-batch"]),
    "service client": policy("", "client", clients=["batch"]),
    "pushed client": policy(
        "", "regex", targetClaim=r"kc\.client\.id", pattern="x", targetContextAttributes=True
    ),
    "report": policy("", "script-reports.js"),
    "negated failure": policy("", "script-throws.js", "NEGATIVE"),
}


def permission(kind, applied, logic="POSITIVE", **target):
    return policy(f"{kind} {target} {applied}", kind, logic, applyPolicies=applied, **target)


@pytest.fixture(scope="module")
def server(serve_realm):
    realm = shop_realm("pdp-behaviour")
    realm["groups"].append({"name": "sta"})
    realm["users"].append(
        {"username": "service-account-batch", "enabled": True, "serviceAccountClientId": "batch"}
    )
    owned = {"owner": {"name": "alice"}, "ownerManagedAccess": True}
    settings = settings_of(realm)
    settings["resources"] += [
        *(resource(name) for name in GUARDS if name != "negated failure"),
        resource("negated failure", owner={"name": "carol"}, type="urn:failing"),
        *(resource(name, "view") for name in ("all scopes denied", "negated permission", "idle permission")),
        *(resource(name, "view", type="urn:closed") for name in ("named and typed", "typed")),
        resource("prototype", "view", "print", type="urn:open"),
        resource("instance", "view", type="urn:open", **owned),
        *(
            resource(name, "view", "edit", **owned)
            for name in ("any entry", "by name", "ticketed", "ownership")
        ),
    ]
    settings["policies"] += [
        policy("Yes", "time"),
        policy("No", "time", "NEGATIVE"),
        *(guard | {"name": name} for name, guard in GUARDS.items()),
        *(permission("resource", [name], resources=[name]) for name in GUARDS if name != "negated failure"),
        permission("resource", ["negated failure"], defaultResourceType="urn:failing"),
        permission("resource", ["Yes"], resources=["all scopes denied", "named and typed", "prototype"]),
        permission("scope", ["No"], resources=["all scopes denied"], scopes=["view"]),
        permission("resource", ["Yes"], "NEGATIVE", resources=["negated permission"]),
        permission("resource", [], resources=["idle permission"]),
        permission("resource", ["No"], defaultResourceType="urn:closed"),
    ]
    return serve_realm(realm)


def ask(server, token, *permissions, **form):
    """Scopes by resource name; or the status of a refusal."""
    response = server.grant(
        UMA, token, audience="api", permission=permissions, response_mode="permissions", **form
    )
    if response.is_error:
        return response.status_code
    return {granted["rsname"]: sorted(granted.get("scopes", ())) for granted in response.json()}


def id_of(server, name):
    query = {"name": name, "exactName": True}
    return server.protection("GET", "resource_set", server.service_token(), params=query).json()[0]


@pytest.mark.parametrize(
    ("name", "granted"),
    [
        ("empty aggregate", False),
        ("negated empty aggregate", True),
        ("tie", False),
        ("required role", False),
        ("parent group", False),
        ("child groups", True),
        ("similar group", False),
        ("whole match", False),
        ("hours past midnight", False),
        ("all scopes denied", False),
        ("negated permission", True),
        ("idle permission", False),
        ("named and typed", True),
        ("typed", False),
    ],
)
def test_votes(server, name, granted):
    answer = ask(server, server.token("bob"), name)
    assert name in answer if granted else answer == 403


def test_a_failing_script_fails_the_request_though_it_is_negated(server):
    assert ask(server, server.token("carol"), "negated failure") == 500


def test_a_users_resource_inherits_scopes_and_permissions_through_its_type(server):
    assert ask(server, server.token("bob"), id_of(server, "instance")) == {"instance": ["print", "view"]}


def test_owning_a_resource_grants_nothing(server):
    assert ask(server, server.token("alice"), "ownership") == 403


def test_a_service_account_is_its_client_and_not_its_user(server):
    token = server.grant("client_credentials", client_id="batch", client_secret=SECRET).json()["access_token"]
    assert ask(server, token, "service user", "service client") == {"service client": []}


def test_a_service_accounts_rpt_lacks_the_notes_of_its_access_token(server):
    token = server.service_token()
    rpt = server.grant(UMA, token, audience="api", permission="negated permission").json()["access_token"]
    assert claims_of(token)["client_id"] == "api"
    assert "client_id" not in claims_of(rpt)


def test_a_client_cannot_push_a_runtime_attribute(server):
    assert ask(server, server.token("bob"), "pushed client", **pushed({"kc.client.id": ["x"]})) == 403


def test_a_script_sees_child_groups_but_not_their_roles(server):
    form = {"audience": "api", "permission": "report", "response_mode": "permissions"}
    claims = server.grant(UMA, server.token("bob"), **form).json()[0]["claims"]
    assert claims["seen.inStaff"] == ["true|true"]
    assert claims["seen.token.kc.realm.roles"] == ["reader"]
    assert "seen.realmRoles" not in claims


def test_a_bare_resource_beside_one_of_its_scopes_asks_for_that_scope_alone(server):
    assert ask(server, server.token("alice"), "Album", "Album#view") == {"Album": ["view"]}


def test_an_overlong_permission_is_dropped_and_everything_is_evaluated(server):
    token = server.token("bob")
    assert ask(server, token, "x" * 4000) == 400
    assert ask(server, token, "x" * 4001).keys() == ask(server, token).keys() >= {"Album", "prototype"}


def test_a_permission_of_only_a_hash_sign_is_a_server_error(server):
    assert ask(server, server.token("bob"), "#") == 500


def test_a_uri_is_looked_up_before_a_public_client_is_refused_its_claims(server):
    token, form = server.token("bob", "web"), {"permission_resource_format": "uri", **pushed({})}
    assert [ask(server, token, uri, **form) for uri in ("/albums", "/unknown")] == [403, 400]


def test_an_upgrade_fails_unless_the_new_permission_names_a_granted_scope(server):
    token = server.token("bob")
    rpt = server.grant(UMA, token, audience="api", permission="Album Covers").json()["access_token"]
    assert ask(server, token, "Album#view", rpt=rpt) == {"Album": ["view"], "Album Covers": ["view"]}
    assert ask(server, token, "Album", rpt=rpt) == 403


def test_any_entry_of_a_kind_satisfies_a_unanimous_uma_policy(server):
    alice, resource_id = server.token("alice"), id_of(server, "any entry")
    body = {"name": "Two users", "scopes": ["view"], "users": ["bob", "carol"]}
    created = server.protection("POST", f"uma-policy/{resource_id}", alice, json=body).json()
    assert ask(server, server.token("carol"), resource_id) == {"any entry": ["view"]}

    changed = server.protection(
        "PUT", f"uma-policy/{created['id']}", alice, json=created | {"roles": ["reader"]}
    )
    assert changed.status_code == 201
    assert ask(server, server.token("carol"), resource_id) == 403
    assert ask(server, server.token("bob"), resource_id) == {"any entry": ["view"]}


def test_a_search_for_the_policies_of_an_unknown_resource_has_no_body(server):
    assert server.protection("GET", "uma-policy?resource=unknown", server.token("alice")).status_code == 204


def test_a_shared_resource_asked_by_name_gives_the_shared_scopes_instead(server):
    resource_id, bob = id_of(server, "by name"), server.token("bob")
    share = {"resource": resource_id, "requesterName": "bob", "scopeName": "view", "granted": True}
    server.protection("POST", "permission/ticket", server.token("alice"), json=share).raise_for_status()
    assert ask(server, bob, f"{resource_id}#edit") == 403
    assert ask(server, bob, "by name#edit") == {"by name": ["view"]}


def test_a_request_is_submitted_approved_and_revoked(server):
    alice, bob, resource_id = server.token("alice"), server.token("bob"), id_of(server, "ticketed")
    wanted = [{"resource_id": resource_id, "resource_scopes": ["edit"]}]
    ticket = server.protection("POST", "permission", server.service_token(), json=wanted).json()["ticket"]
    assert server.grant(UMA, bob, ticket=ticket).json()["error_description"] == "request_submitted"
    [request] = server.protection("GET", f"permission/ticket?resourceId={resource_id}", alice).json()

    for token, granted, status, answer in (
        (bob, True, 403, 403),
        (alice, True, 204, 200),
        (alice, False, 204, 403),
    ):
        change = server.protection("PUT", "permission/ticket", token, json=request | {"granted": granted})
        assert (change.status_code, server.grant(UMA, bob, ticket=ticket).status_code) == (status, answer)


def test_a_ticket_request_must_be_a_list(server):
    response = server.protection("POST", "permission", server.service_token(), json={"resource_id": "Album"})
    assert response.status_code == 400


def test_an_empty_scope_parameter_is_invalid(server):
    assert error_of(server.grant("client_credentials", **API, scope="")) == (400, "invalid_scope")


def test_an_id_token_introspects_as_active(server):
    id_token = server.sign_in("bob", scope="openid")["id_token"]
    answer = server.http.post(f"{TOKEN}/introspect", data=API | {"token": id_token}).json()
    assert (answer["active"], answer["typ"]) == (True, "ID")


def test_introspection_fills_in_a_lightweight_token(server):
    token = server.token("bob", "admin-cli")
    answer = server.http.post(f"{TOKEN}/introspect", data=API | {"token": token}).json()
    assert not claims_of(token).keys() & {"aud", "realm_access"}
    assert (answer["aud"], answer["realm_access"]) == ("api", {"roles": ["reader"]})


def test_a_refreshed_rpt_keeps_its_permissions_and_loses_its_audience(server):
    token = server.sign_in("carol", "web", scope="openid")["access_token"]
    rpt = server.grant(UMA, token, audience="api", permission="prototype").json()
    refreshed = server.grant("refresh_token", client_id="web", refresh_token=rpt["refresh_token"]).json()
    before, after = claims_of(rpt["access_token"]), claims_of(refreshed["access_token"])
    assert (before["aud"], after.get("aud")) == ("api", None)
    assert [p["rsname"] for p in after["authorization"]["permissions"]] == ["prototype"]
    assert "id_token" in refreshed


def test_logging_out_twice_is_no_error(server):
    tokens = server.sign_in("bob")
    form = API | {"refresh_token": tokens["refresh_token"]}
    assert [server.http.post("/protocol/openid-connect/logout", data=form).status_code for _ in "12"] == [
        204,
        204,
    ]
    assert error_of(server.grant(UMA, tokens["access_token"], audience="api")) == (400, "invalid_grant")


def test_with_rotation_a_second_use_of_a_refresh_token_ends_the_first_ones_tokens_too(serve_realm):
    realm_client = serve_realm(
        shop_realm("rotation") | {"revokeRefreshToken": True, "refreshTokenMaxReuse": 0}
    )

    def refresh(tokens):
        return realm_client.post(TOKEN, grant_type="refresh_token", refresh_token=tokens["refresh_token"])

    second = refresh(realm_client.sign_in("alice")).json()
    third = refresh(second).raise_for_status().json()
    assert [refresh(each).json().get("error") for each in (second, third)] == ["invalid_grant"] * 2


def test_an_offline_token_needs_the_role(serve_realm):
    realm = shop_realm("offline")
    realm["users"] += [user("with", realmRoles=["offline_access"]), user("without")]
    realm_client = serve_realm(realm)
    answers = [
        realm_client.post(TOKEN, grant_type="password", username=name, password=name, scope="offline_access")
        for name in ("with", "without")
    ]
    assert [(each.status_code, each.json().get("error")) for each in answers] == [
        (200, None),
        (400, "not_allowed"),
    ]
