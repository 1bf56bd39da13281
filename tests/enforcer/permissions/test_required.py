"""Which permissions a request requires, and which refusal it gets when there can be none."""

import pytest

from pep_middleware.client import Resource
from tests.support.decisions import Decided
from tests.support.fake_keycloak import FakeKeycloak, rule
from tests.support.signing import SigningKeycloak, permission

TOKEN_IS_ENOUGH = {"scopes_enforcement_mode": "DISABLED"}
PERMISSIVE = {"enforcement_mode": "PERMISSIVE"}


@pytest.fixture
def server():
    return SigningKeycloak()


def reasons(site, path, method="GET"):
    """For an anonymous caller, and for one who holds nothing."""
    return [site.reason(path, token, method) for token in (None, site.server.sign())]


@pytest.mark.parametrize("keys", [{}, {"user_managed_access": {}}], ids=["plain", "uma"])
def test_a_request_that_no_permission_could_admit(server, keys):
    server.add("A", "/a", "/shared", scopes=["view"])
    server.add("B", "/shared")
    server.add("User", "/users/7")
    paths = rule("/shut", **PERMISSIVE), rule("/shared", GET=["edit"]), rule("/users/{id}/admin", GET=[])
    site = Decided(server, *paths, unlisted_methods="DENY", lazy_load_paths=True, **keys)
    expected = {
        "/shut": "method_not_listed",
        "/a": "method_not_listed",
        "/nothing": "no_resource",
        "/shared": "scope_not_found",
        "/users/7/admin": "resource_not_found",
    }
    assert {path: reasons(site, path) for path in expected} == {
        path: ["no_token", reason] for path, reason in expected.items()
    }


def test_an_unlisted_method_on_a_path_with_no_rule_and_no_resource_follows_the_mode(server):
    assert reasons(Decided(server, unlisted_methods="DENY", **PERMISSIVE), "/a") == ["permissive"] * 2


def test_a_permissive_path_that_has_a_resource_is_enforced(server):
    server.add("A", "/a")
    assert reasons(Decided(server, rule("/a", **PERMISSIVE)), "/a") == ["no_token", "denied"]


def test_where_a_token_is_enough_no_resource_is_needed(server):
    server.add("Note", "/notes/7")
    site = Decided(server, rule("/notes/{id}", GET=TOKEN_IS_ENOUGH, **PERMISSIVE))
    assert site.reason("/notes/7") == "no_token"
    server.answer("lookup", 503)
    assert site.reason("/notes/08", server.sign()) == "valid_token"


def test_another_spelling_of_an_id_needs_the_permission_on_its_resource(server):
    notes, _ = server.add("Notes", "/notes/{id}"), server.add("Note", "/notes/7")
    site, rpt = Decided(server, rule("/notes/{id}")), server.holding(permission(notes))
    assert [site.reason(path, rpt) for path in ("/notes/07", "/notes/08")] == ["denied", "granted"]


@pytest.mark.parametrize("has_scope", [True, False])
@pytest.mark.parametrize("is_alone", [True, False])
def test_a_record_needs_the_rules_scope_if_it_has_it_or_stands_alone(server, has_scope, is_alone):
    held = [] if is_alone else [permission(server.add("Admin", "/users/{id}/admin", scopes=["edit"]), "edit")]
    user = server.add("User", "/users/7", scopes=["view", "edit"] if has_scope else ["view"])
    site = Decided(server, rule("/users/{id}/admin", GET=["edit"], **PERMISSIVE))
    expected = "denied" if has_scope else "scope_not_found" if is_alone else "granted"
    assert site.reason("/users/7/admin", server.holding(*held, permission(user, "view"))) == expected
    assert site.reason("/users/7/admin", server.holding(*held)) != "granted"


def test_each_of_two_resources_must_be_in_the_servers_answer(server):
    one, _ = server.add("One", "/a"), server.add("Two", "/a")
    server.answer("decision", 200, [permission(one)])
    assert Decided(server).reason("/a", server.sign()) == "denied"


@pytest.mark.parametrize("other", [["edit"], {"scopes": ["view", "edit"]}], ids=["scope", "mode"])
def test_a_cached_grant_answers_only_its_own_question(server, other):
    server.answer("decision", 200, [permission(server.add("A", "/a", scopes=["view", "edit"]), "view")])
    first = {"scopes": ["view", "edit"], "scopes_enforcement_mode": "ANY"} if "scopes" in other else ["view"]
    site, token = Decided(server, rule("/a", GET=first, PUT=other)), server.sign()
    assert site.reason("/a", token) == "granted"
    server.answer(
        "decision", 200, [permission(server.add("A", "/a", scopes=["view", "edit"]), "view", "edit")]
    )
    assert site.reason("/a", token, "PUT") == "granted"


@pytest.mark.parametrize(
    ("status", "error", "reason"),
    [
        (400, "invalid_scope", "scope_not_found"),
        (400, "invalid_resource_id", "scope_not_found"),
        (500, "invalid_scope", "server_unavailable"),
        (400, "other", "server_unavailable"),
    ],
)
def test_a_ticket_that_cannot_be_had(server, status, error, reason):
    server.add("A", "/a")
    server.answer("ticket", status, {"error": error})
    assert Decided(server, user_managed_access={}).reason("/a", server.sign()) == reason


class TestWhatKeycloakCannotRead:
    @pytest.fixture
    def server(self):
        return FakeKeycloak()

    @pytest.mark.parametrize("scope", ["a,b", "a#b"])
    def test_a_scope_with_a_separator(self, server, scope):
        server.add("A", "/a", scopes=[scope, "view"], to=["alice"])
        assert (
            Decided(server, rule("/a", GET=[scope, "view"])).reason("/a", server.token("alice")) == "granted"
        )

    @pytest.mark.parametrize("id", ["a-b#c", "plain"])
    def test_an_id_beside_one_that_it_can(self, server, id):
        site = Decided(server)
        server.add("First", "/a", to=["alice"])
        server.grant(site.client.create_resource(Resource("Odd", ("/a",), id=id)).id, ["alice"])
        assert [site.reason("/a", server.token(user)) for user in ("alice", "bob")] == ["granted", "denied"]

    def test_an_answer_by_scope_alone_does_not_cover_a_resource_with_such_an_id(self):
        server = SigningKeycloak()
        site = Decided(server, rule("/a", GET=["view"]))
        first = server.add("First", "/a", scopes=["view"])
        site.client.create_resource(Resource("Odd", ("/a",), ("view",), id="plain"))
        server.answer("decision", 200, [permission(first, "view"), permission(None, "view")])
        assert site.reason("/a", server.sign()) == "denied"
        server.answer("decision", 400, {"error": "invalid_resource"})
        assert site.reason("/a", server.sign()) == "denied"


def test_a_permissive_path_with_no_resource_needs_no_token_even_where_one_is_enough(server):
    assert Decided(server, rule("/a", GET=TOKEN_IS_ENOUGH, **PERMISSIVE)).reason("/a") == "permissive"


def test_an_rpt_does_not_make_up_for_a_scope_that_none_of_several_resources_has(server):
    rpt = server.holding(*(permission(server.add(name, "/a"), "edit") for name in "AB"))
    assert Decided(server, rule("/a", GET=["edit"])).reason("/a", rpt) == "scope_not_found"


def test_of_a_records_resources_only_those_with_the_scope_count(server):
    held = [permission(server.add(uri, uri, scopes=["edit"]), "edit") for uri in ("/u/{id}/admin", "/u/7")]
    server.add("Plain", "/u/7")
    site = Decided(server, rule("/u/{id}/admin", GET=["edit"]))
    assert site.reason("/u/7/admin", server.holding(*held)) == "granted"


def test_a_users_resource_with_no_type_inherits_no_scope(server):
    server.add("Mine", "/a", owner="alice")
    rpt = server.holding(permission(server.add("Ours", "/a", scopes=["edit"]), "edit"))
    assert Decided(server, rule("/a", GET=["edit"])).reason("/a", rpt) == "granted"
