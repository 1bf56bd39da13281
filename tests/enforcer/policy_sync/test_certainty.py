"""What the token alone settles, and what is left to the server. The tokens are made to order."""

import json

import httpx
import pytest

from pep_middleware.enforcer.policy_sync.regexes import guard_regex
from pep_middleware.engine.request import PolicyError
from tests.enforcer.policy_sync.charts import Charts
from tests.support.fake_keycloak import rule
from tests.support.signing import ABSENT, SigningKeycloak

GRANTS, DENIES, ASKS = (200, "local"), (403, "local"), (403, "server")


class Signing(Charts, SigningKeycloak):
    """The server denies whatever it is asked."""

    def holder(self, **claims):
        usual = {"azp": "api", "sid": "one", "preferred_username": "carol", "scope": "profile"}
        return self.sign(**usual | {"realm_access": {"roles": ["analyst"]}} | claims)

    def under(self, kind, **config):
        self.api.set_policy("It", kind, **config)
        self.permit("It")
        return self.site()

    def id_of(self, user):
        return json.loads(
            self.pdp.transport.handle_request(
                httpx.Request(
                    "GET",
                    f"{self.pdp.issuer}/protocol/openid-connect/userinfo",
                    headers={"Authorization": f"Bearer {self.pdp.token(user, scope='openid')}"},
                )
            ).read()
        )["sub"]


@pytest.fixture
def server():
    return Signing()


@pytest.mark.parametrize(
    ("claims", "expected"),
    [
        ({}, GRANTS),
        ({"realm_access": ABSENT}, DENIES),
        ({"azp": ABSENT}, ASKS),
        ({"scope": ["profile"]}, ASKS),
        ({"kc.realm.roles": ["analyst"]}, ASKS),
    ],
)
def test_a_role(server, claims, expected):
    site = server.site()
    assert site.ask(server.holder()) == GRANTS
    assert site.ask(server.holder(**claims)) == expected


@pytest.mark.parametrize(
    ("kind", "config", "cause"),
    [
        ("role", {"roles": ["analyst"], "fetchRoles": True}, "has 'Fetch Roles' on"),
        ("group", {"groups": ["/org/ops"]}, "has no 'Groups claim'"),
        ("time", {"hour": 0, "hourEnd": 23}, "set 'policy-sync.time-zone'"),
        ("js", {"code": "$evaluation.grant();"}, "has the type 'js', which only Keycloak can evaluate"),
        ("regex", {"targetClaim": "sub", "pattern": "(.+)+"}, "otherwise than Java, or slowly"),
        ("regex", {"targetClaim": "sid", "pattern": ".*"}, "reads 'sid', whose value only Keycloak knows"),
    ],
)
def test_a_policy_that_is_always_asked_about_is_named_once(server, warnings, kind, config, cause):
    server.api.set_policy("It", kind, **config)
    server.api.set_policy("Either", "aggregate", policies=["It", "Analysts"], strategy="AFFIRMATIVE")
    server.permit("Either")
    site = server.site()
    assert site.ask(server.holder(groups=["/org/ops"])) == ASKS
    server.api.set_resource("Other")
    server.advance(11)
    assert site.ask(server.holder()) == ASKS
    (line,) = warnings()
    assert line.startswith("policy-sync leaves decisions to Keycloak: the policy 'It' ")
    assert cause in line


def test_a_client_and_a_client_scope(server):
    site = server.under("client", clients=["api"])
    assert [site.ask(server.holder(azp=azp)) for azp in ("api", "web")] == [GRANTS, DENIES]
    site = server.under("client-scope", clientScopes=["email"])
    scopes = "profile email", "profile", ABSENT
    assert [site.ask(server.holder(scope=scope)) for scope in scopes] == [GRANTS, DENIES, ASKS]


@pytest.mark.parametrize(
    ("groups", "expected"),
    [
        (["/or"], GRANTS),
        (["or"], ASKS),
        (["x"], ASKS),
        (["/or/x"], GRANTS),
        (["/x"], DENIES),
        (["/x", "/org"], ASKS),
        ([], ASKS),
    ],
)
def test_a_group(server, groups, expected):
    site = server.under("group", groups=[{"path": "/or", "extendChildren": True}], groupsClaim="groups")
    assert site.ask(server.holder(groups=["/or"])) == GRANTS
    assert site.ask(server.holder(groups=groups)) == expected


@pytest.mark.parametrize("logic", ["POSITIVE", "NEGATIVE"])
def test_a_bare_name_may_be_that_of_another_group(server, logic):
    site = server.under("group", groups=["/org/ops"], groupsClaim="groups", logic=logic)
    assert site.ask(server.holder(groups=["/org/ops"]))[1] == "local"
    assert site.ask(server.holder(groups=["ops"])) == ASKS


def test_a_group_without_its_children(server):
    site = server.under("group", groups=["/or"], groupsClaim="groups")
    assert site.ask(server.holder(groups=["/org", "/or/x"])) == DENIES


@pytest.mark.parametrize(
    "claims",
    [
        {"sub": "pairwise"},
        {"sub": ABSENT},
        {"sid": ABSENT},
        {"preferred_username": ABSENT},
        {"preferred_username": "service-account-batch"},
        {"client_id": "batch"},
    ],
)
def test_a_user_is_listed_only_by_the_sub_of_a_persons_session(server, claims):
    site, listed = server.under("user", users=["carol"]), {"sub": server.id_of("carol")}
    assert site.ask(server.holder(**listed)) == GRANTS
    assert site.ask(server.holder(**listed | claims)) == ASKS


def test_a_user_who_seems_unlisted_is_never_granted_for_that(server):
    site = server.under("user", users=["carol"], logic="NEGATIVE")
    assert [site.ask(server.holder(sub=sub)) for sub in (server.id_of("carol"), "other")] == [DENIES, ASKS]
    server.api.set_policy("Nobody listed", "aggregate", policies=["alice"], logic="NEGATIVE")
    server.permit("Nobody listed")
    assert server.site().ask(server.holder()) == ASKS
    server.api.set_policy("Listed", "aggregate", policies=["alice"])
    server.api.set_policy("Nobody listed", "aggregate", policies=["Listed"], logic="NEGATIVE")
    assert server.site().ask(server.holder()) == ASKS
    server.permit("alice", "Analysts", strategy="AFFIRMATIVE")
    assert server.site().ask(server.holder()) == GRANTS


def test_a_user_who_seems_unlisted_may_be_due_more_scopes(server):
    server.api.set_permission("Delete", resources=["Charts"], scopes=["delete"], policies=["alice"])
    assert server.site(rule("/charts/{id}", "Charts")).ask(server.holder()) == ASKS


def test_a_token_with_no_username_or_an_odd_sub_is_still_decided_by_its_roles(server):
    server.permit("alice", "Analysts", strategy="AFFIRMATIVE")
    assert server.site().ask(server.holder(preferred_username=ABSENT)) == GRANTS


def test_a_time_policy_follows_the_given_zone_to_the_second(server):
    server.advance(3600 - server.now() % 3600 - 2)
    hour = int(server.now() // 3600 + 9) % 24
    server.api.set_policy("It", "time", hour=hour)
    server.permit("It")
    site, token = server.site(sync={"time_zone": "Asia/Tokyo"}), server.holder()
    assert site.ask(token) == GRANTS
    assert server.site(sync={"time_zone": "UTC"}).ask(token) == DENIES
    server.advance(2)
    assert site.ask(token) == DENIES


@pytest.mark.parametrize(
    ("target", "value", "expected"),
    [
        ("x", "7", GRANTS),
        ("x", 7, GRANTS),
        ("x", ["7", "a"], GRANTS),
        ("x", ["a", "7"], DENIES),
        ("x", [], DENIES),
        ("x", ABSENT, DENIES),
        ("x", 7.0, ASKS),
        ("x", None, ASKS),
        ("x", [["7"]], ASKS),
        ("x", {"y": 7}, ASKS),
        ("x", "7" * 257, ASKS),
        ("x.y", {"y": "7"}, GRANTS),
        ("x.y", {"z": "7"}, DENIES),
        ("x.y", {"y": " 7"}, ASKS),
        ("x.y", {"y": ""}, ASKS),
        ("x.y", {"y": [7]}, ASKS),
        ("x.y", '{"y": 7}', ASKS),
        ("x.y[1]", {"y": ["a", 7]}, GRANTS),
        ("x.y[1]", {"y": [7]}, ASKS),
        ("x.y[0]", {"y": "7"}, ASKS),
    ],
)
def test_a_regex_on_a_claim(server, target, value, expected):
    assert server.under("regex", targetClaim=target, pattern=r"\d+").ask(server.holder(x=value)) == expected


@pytest.mark.parametrize(
    "pattern",
    [
        r".*@example\.org",
        "^a$|^b$",
        "(?i)[A-C].*",
        r"\p{Lower}+",
        r"\QOslo\E",
        r"(?<n>1)\d{1,3}",
        "(a|b)?c",
        "[-_a]",
    ],
)
def test_a_plain_pattern_is_evaluated_here(pattern):
    assert callable(guard_regex({"pattern": pattern, "targetClaim": "x"}))


@pytest.mark.parametrize(
    "pattern",
    [
        *(
            r"\ba",
            r"\v",
            r"(a)\1",
            "a{,3}",
            "a{",
            "(?u)a",
            "(?x) a",
            "a(?i)b",
            r"(?i)\p{Lower}",
            "a$b",
            "[]a]",
        ),
        *(
            "[a&&b]",
            "[a[b]]",
            r"[\d-z]",
            "(?P<n>a)",
            "(a|aa)*b",
            "(?:a){2}",
            ".*.*.*.*x",
            r"\u0041",
            "(?<=a)b",
        ),
    ],
)
def test_any_other_pattern_is_left_to_the_server(pattern):
    with pytest.raises(PolicyError, match="otherwise than Java"):
        guard_regex({"pattern": pattern, "targetClaim": "x"})


@pytest.mark.parametrize(
    ("target", "is_pushed"), [(r"kc\.client\.id", "true"), ("a.b", "true"), ("a[0]", "false"), ("", "false")]
)
def test_so_is_a_target_that_keycloak_fills_in_or_parses(target, is_pushed):
    with pytest.raises(PolicyError, match="only Keycloak knows"):
        guard_regex({"pattern": "a", "targetClaim": target, "targetContextAttributes": is_pushed})


def test_a_server_whose_regex_policy_ignores_pushed_claims_is_asked(server, warnings):
    server.api.set_policy("It", "regex", targetClaim="x", pattern=".*", targetContextAttributes=True)
    server.permit("It")
    server.scripts["admin"] = lambda call: (
        httpx.Response(200, json={}) if "/regex/" in str(call.request.url) else None
    )
    assert server.site(rule("/charts/{id}", "Charts", claims={"x": "1"})).ask(server.holder()) == ASKS
    assert "this Keycloak's regex policy cannot read" in warnings()[0]


class TestResources:
    @pytest.fixture
    def typed(self, server):
        server.api.set_resource("Charts", uris=["/charts/{id}"], scopes=["view", "delete"], type="chart")
        return lambda **more: server.api.set_resource(
            "Hers", **{"uris": ["/charts/7"], "type": "chart", "owner": "alice"} | more
        )

    def test_a_users_resource_inherits_scopes_and_permissions(self, server, typed):
        typed()
        assert server.site().ask(server.holder(), "/charts/7") == GRANTS

    def test_nothing_is_inherited_from_another_users_resource(self, server, typed):
        typed()
        theirs = server.api.set_resource("Theirs", type="chart", owner="bob", owner_managed=True)
        server.api.set_permission("Veto", resources=[theirs], policies=["bob"])
        assert server.site().ask(server.holder(), "/charts/7") == GRANTS

    def test_one_that_is_or_was_shared_is_asked_about(self, server, typed):
        typed(owner_managed=True)
        site = server.site()
        assert [site.ask(server.holder(), path) for path in ("/charts/7", "/charts/8")] == [ASKS, GRANTS]
        typed()
        server.advance(11)
        assert site.ask(server.holder(), "/charts/7") == ASKS

    def test_so_is_one_that_inherits_from_a_shared_one(self, server, typed):
        typed()
        server.api.set_resource("Shared", type="chart", owner_managed=True)
        site = server.site()
        assert [site.ask(server.holder(), path) for path in ("/charts/7", "/charts/8")] == [ASKS, GRANTS]

    def test_a_disagreement_on_an_inherited_scope_is_asked_about(self, server, typed):
        typed()
        server.api.set_policy("Others", "role", roles=["analyst"], logic="NEGATIVE")
        server.api.set_permission("Veto", scopes=["view"], policies=["Others"])
        site = server.site()
        assert [site.ask(server.holder(), path) for path in ("/charts/7", "/charts/8")] == [ASKS, DENIES]

    @pytest.mark.parametrize(
        ("type", "expected"),
        [("a_c", ASKS), ("a%", ASKS), ("ABC", ASKS), ("a\\", ASKS), ("a_d", GRANTS), ("abc", GRANTS)],
    )
    def test_a_type_that_sql_may_take_for_another_is_asked_about(self, server, type, expected):
        server.api.set_resource("Charts", uris=["/charts/{id}"], scopes=["view", "delete"], type=type)
        server.api.set_permission("Typed", resource_type="abc", policies=["Analysts"])
        assert server.site().ask(server.holder()) == expected

    @pytest.mark.parametrize("scope", ["a,b", "a#b"])
    def test_a_scope_that_cannot_be_named_to_the_server_is_asked_about(self, server, scope):
        server.api.set_resource("Odd", scopes=[scope])
        server.api.set_permission("Odd", resources=["Odd"], policies=["Analysts"])
        assert server.site(rule("/odd", "Odd", GET=[scope])).ask(server.holder(), "/odd") == ASKS

    def test_one_that_a_policy_names_is_asked_about(self, server, warnings):
        def name_the_charts(policies):
            for each in policies:
                if each["name"] == "Analysts":
                    each["resourcesData"] = [{"_id": server.charts}]

        server.edit_admin_answers("/policy", name_the_charts)
        assert server.site().ask(server.holder()) == ASKS
        assert "the policy 'Analysts' names resources" in warnings()[0]

    def test_a_scope_that_no_resource_has_is_denied(self, server):
        site = server.site(rule("/charts/{id}", "Charts", GET=["print"]))
        assert (site.ask(server.holder()), site.decisions[-1].reason) == (DENIES, "scope_not_found")
