"""Which rule list applies, and whose record it is."""

import jwt
import pytest

from pep_middleware.pdp import ReferencePDP
from tests.attributes.realm import REALM
from tests.attributes.sites import Reply, Wsgi
from tests.support.attribute_rules import (
    ACCOUNT,
    ALL_BUT_SECRETS,
    EVERYTHING,
    SECRET,
    VISIBLE,
    allow,
    config,
    deny,
    guarded,
    public,
    rule_list,
)

ROLES = "realm_access.roles"
NOT_OWN = (403, "not_own_record")
BY_NAME = {"path-parameter": "id", "claim": "preferred_username"}
OWN = rule_list(deny("read", "account.password", "account.cards.number"), read=True, write=True, own=True)


def shows(attribute, **requirements):
    return rule_list(allow("read", f"account.{attribute}"), **requirements)


class TestOnTokens:
    @pytest.mark.parametrize(
        ("requirements", "meets", "fails"),
        [
            ({"scope": {"scope": ["admin", "user"]}}, ("bob", "admin user"), ("bob", "admin")),
            (
                {"scope": {"scope": ["admin", "x"], "applicability": "any-of"}},
                ("bob", "admin"),
                ("bob", "user"),
            ),
            ({"claim": {"name": ROLES, "value": ["member", "admin"]}}, ("carol",), ("bob",)),
            (
                {"claim": {"name": "preferred_username", "value": ["bob", "car"], "applicability": "any-of"}},
                ("bob",),
                ("carol",),
            ),
            ({"claim": {"name": "email_verified", "value": True}}, ("alice",), ("bob",)),
            (
                {"claim": [{"name": "level", "value": 3}, {"name": ROLES, "value": "admin"}]},
                ("carol",),
                ("bob",),
            ),
            (
                {"claim": {"name": ROLES, "value": "admin"}, "scope": {"scope": "admin"}},
                ("carol", "admin"),
                ("carol",),
            ),
            ({"permission": {"scope": ["view", "manage"]}}, ("carol",), ("bob",)),
        ],
    )
    def test_the_first_list_whose_requirements_are_met(self, authority, requirements, meets, fails):
        lists = shows("password", contexts=["other"]), shows("role", **requirements), shows("title")
        path = guarded("/accounts/*") | {"methods": [{"method": "GET", "scopes": ["view"]}]}
        site = authority.protect(Wsgi, config(*lists, paths=[path]))
        for _ in ("cold", "warm"):
            assert site.read(token=authority.token(*meets)) == {"role": "user"}
            assert site.read(token=authority.token(*fails)) == {"title": "Engineer"}

    @pytest.mark.parametrize(("uses_uma", "with_narrow_rpt"), [(False, "role"), (True, "title")])
    def test_under_uma_only_the_rpts_scopes_count(self, authority, uses_uma, with_narrow_rpt):
        lists = shows("role", permission={"scope": "manage"}), shows("title")
        site = authority.protect(
            Wsgi, config(*lists, paths=[guarded("/accounts/*")]) | {"user-managed-access": uses_uma}
        )
        assert [*site.read(token=authority.rpt("carol", "Accounts#view"))] == [with_narrow_rpt]
        assert [*site.read(token=authority.rpt("carol", "Accounts"))] == ["role"]
        assert [*site.read(token=authority.rpt("bob", "Accounts"))] == ["title"]

    def test_the_subject_is_sub_and_must_match_by_default(self, authority):
        own = {key: value for key, value in EVERYTHING.items() if key != "enforcement-restrictions"}
        site = authority.protect(
            Wsgi, config(own, paths=[guarded("/accounts/{id}", subject={"path-parameter": "id"})])
        )
        alice = authority.token("alice")
        path = "/accounts/" + jwt.decode(alice, options={"verify_signature": False})["sub"]
        assert site.read(path, alice) == site.read(path + "/", alice) == ACCOUNT
        assert site.refusal("GET", path, authority.token("bob"))[:2] == NOT_OWN
        assert site.refusal("GET", "/accounts/alice", alice)[:2] == NOT_OWN


def test_the_path_is_admitted_first(authority):
    path = guarded("/accounts/*") | {"methods": [{"method": "GET", "scopes": ["manage"]}]}
    site = authority.protect(Wsgi, config(EVERYTHING, paths=[path]))
    assert site.refusal("GET", token=authority.token("bob"))[:2] == (403, "denied")
    assert site.refusal("PUT", body=b"{broken")[:2] == (401, "no_token")


def test_no_list_is_chosen_while_the_permissions_are_unknown(authority):
    lists = shows("title", permission={"scope": "manage"}), EVERYTHING
    site = authority.protect(
        Wsgi, config(*lists, paths=[guarded("/accounts/*")]) | {"decision-cache": {"lifespan": 0}}
    )
    rpt = authority.rpt("carol", "Accounts#view")
    assert site.read(token=rpt) == {"title": "Engineer"}
    with authority.pdp.outage():
        assert site.refusal("GET", token=rpt)[0] == 503


def test_a_permission_on_a_users_namesake_does_not_count_in_a_handler():
    pdp = ReferencePDP(REALM)
    api = pdp.resource_server()
    namesake = api.set_resource("Accounts", scopes=["manage"], owner="bob")
    api.set_permission("Own", resources=[namesake], policies=["member"])
    lists = shows("role", permission={"scope": "manage"}), shows("title")
    site, rpt = Wsgi(config(*lists, paths=[{"path": "/page", "name": "Accounts"}]), pdp=pdp), pdp.rpt("bob")
    for _ in range(2):  # The second is a repeated admission.
        assert site.get("/page", token=rpt).status == 200
        context = site.seen[-1].context
        assert namesake in [each.resource_id for each in context.permissions]
        assert [*context.filter(ACCOUNT, context="accounts", prefix="account")] == ["title"]


@pytest.mark.parametrize(("managers", "shown"), [("member", "role"), ("admin", "title")])
def test_on_a_shared_uri_a_permission_counts_if_every_resource_grants_it(managers, shown):
    pdp = ReferencePDP(REALM)
    api = pdp.resource_server()
    for name, role in [("First", "member"), ("Second", managers)]:
        api.set_resource(name, uris=["/accounts/*"], scopes=["view", "manage"])
        api.set_permission(f"View {name}", resources=[name], scopes=["view"], policies=["member"])
        api.set_permission(f"Manage {name}", resources=[name], scopes=["manage"], policies=[role])
    lists = shows("role", permission={"scope": "manage"}), shows("title")
    site = Wsgi(config(*lists, paths=[guarded("/accounts/*") | {"name": None}]), pdp=pdp)
    assert [*site.read(token=pdp.token("bob"))] == [shown]


def test_an_anonymous_caller_meets_no_requirement_and_owns_nothing():
    needy = [shows("role", scope={"scope": "user"}), shows("role", permission={"scope": "view"})]
    assert Wsgi(config(*needy)).refusal("GET")[:2] == (403, "no_rule_list")
    for subject in (BY_NAME, {"attribute": "owner"}):
        site = Wsgi(config(OWN, paths=[public("/accounts/{id}", subject=subject)]))
        assert site.refusal("GET", "/accounts/None")[:2] == NOT_OWN


def test_an_admission_is_not_repeated_for_another_record_or_body(authority, framework):
    lists = rule_list(
        deny("read update", "account.password", "account.cards.number"), read=True, write=True, own=True
    )
    site = authority.protect(framework, config(lists, paths=[guarded("/accounts/{id}", subject=BY_NAME)]))
    alice = authority.token("alice")
    for _ in range(2):
        assert site.read(token=alice) == VISIBLE
        assert site.denied("PATCH", token=alice, document={"title": "x"}) is None
    assert site.denied("PATCH", token=alice, document={"password": "x"}) == "account.password"
    for path in ("/accounts/bob", "/accounts/Alice", "/accounts/alice;bob", "/accounts/bob;alice"):
        assert site.refusal("GET", path, alice)[:2] == NOT_OWN


def test_a_write_is_never_matched_on_its_body(authority):
    subject = {"attribute": "userName", "claim": "preferred_username"}
    site = authority.protect(Wsgi, config(OWN, subject=subject))
    for method in ("POST", "PUT", "PATCH", "DELETE"):
        assert (
            site.refusal(method, token=authority.token("alice"), document={"userName": "alice"})[:2]
            == NOT_OWN
        )


def test_nobody_creates_under_a_subject_match(authority):
    site = authority.protect(Wsgi, config(OWN, paths=[public("/accounts/{id}", subject=BY_NAME)]))
    assert site.refusal("POST", token=authority.token("alice"), document={"title": "x"})[:2] == NOT_OWN


class TestStoredOwner:
    @pytest.fixture(params=["userName", "account.userName"])
    def rules(self, request):
        return config(
            OWN, records="/items", subject={"attribute": request.param, "claim": "preferred_username"}
        )

    def test_only_the_owner_gets_the_record(self, authority, framework, rules):
        site = authority.protect(framework, rules)
        site.reply = Reply.of(ACCOUNT, headers={"X-Title": "Engineer", "ETag": '"1"'})
        assert site.read(token=authority.token("alice")) == VISIBLE
        for method in ("GET", "HEAD"):
            answer = site.send(method, token=authority.token("bob"), headers={"If-None-Match": '"1"'})
            assert answer.status == 403
            assert "Engineer" not in f"{answer.body}{answer.headers}"

    def test_lists_and_records_of_nobody_are_refused(self, authority, rules):
        site = authority.protect(Wsgi, rules)
        documents = [
            [ACCOUNT],
            {"items": [ACCOUNT]},
            {},
            {"userName": ["alice"]},
            {"userName": None},
            "alice",
        ]
        for site.reply in [
            *map(Reply.of, documents),
            Reply.of(ACCOUNT, media_type="application/jsonl"),
            Reply(b""),
        ]:
            answer = site.get(token=authority.token("alice"))
            assert (answer.status, answer.problem["reason"]) == NOT_OWN


@pytest.mark.parametrize(
    "path", ["/accounts/alice/", "/accounts//alice", "//accounts/alice", "/accounts;x/alice"]
)
def test_no_spelling_of_the_path_escapes_to_a_rule_without_attributes(authority, path):
    rest = {"path": "/*", "name": "Accounts"}
    site = authority.protect(Wsgi, config(ALL_BUT_SECRETS, paths=[guarded("/accounts/{id}"), rest]))
    bob = authority.token("bob")
    assert site.read("/elsewhere", bob) == ACCOUNT
    assert site.read(path, bob) == VISIBLE
    assert site.denied("PUT", path, bob, document={"role": "admin"}) == "account.role"


@pytest.mark.parametrize(
    ("keys", "pattern", "target"),
    [({}, "/*", "/a"), ({"pattern-syntax": "AM"}, "/*", "/a"), ({"pattern-syntax": "AM"}, "/*?*", "/a?b=c")],
)
def test_a_public_catch_all_keeps_its_attributes(authority, keys, pattern, target):
    site = authority.protect(Wsgi, config(ALL_BUT_SECRETS, paths=[public(pattern)]) | keys)
    assert site.read(target) == VISIBLE
    assert site.denied("PUT", target, document={"role": "admin"}) == "account.role"


def test_a_path_overrides_the_operation_of_a_method():
    site = Wsgi(
        config(
            rule_list(allow("update", "account.title"), read=True),
            operations={"POST": "update", "purge": "delete"},
            put="merge",
        )
    )
    assert site.denied("POST", document={"title": "x"}) is None
    assert site.denied("PURGE") == "account"
    assert site.refusal("PROPPATCH", document={"title": "x"})[:2] == (403, "method_not_listed")


def test_head_follows_the_operation_of_get_because_it_runs_that_handler():
    site = Wsgi(config(rule_list(allow("read", "account.*")), operations={"GET": "delete"}))
    assert (site.send("HEAD").status, site.seen) == (403, [])


@pytest.mark.parametrize("keys", [{"enforcement-mode": "DISABLED"}, {"dry-run": True}])
def test_nothing_is_filtered_or_refused_when_enforcement_is_off(framework, keys):
    site = framework(config(ALL_BUT_SECRETS) | keys)
    assert site.read() == ACCOUNT
    assert site.denied("PUT", document={"role": "admin"}) is None
    assert site.seen[-1].body == b'{"role": "admin"}'
    context = site.seen[-1].context
    assert context.filter(ACCOUNT)["password"] == SECRET
    context.check_write({"role": "admin"})
    assert context.decision.reason == ("attribute_denied" if "dry-run" in keys else "public")
