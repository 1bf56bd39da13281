"""Whether permissions cover a request: those in an RPT, and those that the server answers with."""

import pytest

from tests.support.fake_keycloak import rule
from tests.support.signing import ABSENT, SigningKeycloak, permission
from tests.support.sites import Wsgi

SCOPES = ["view", "edit", "delete"]


@pytest.fixture
def server():
    server = SigningKeycloak()
    server.ours = server.add("Album", "/album", scopes=SCOPES)
    server.other = server.add("Other", "/other", scopes=SCOPES)
    return server


@pytest.fixture(params=["in the RPT", "from the server"])
def admits(request, server):
    def is_admitted(entry, *permissions, target="/album"):
        site = Wsgi(server.config(entry), server)
        if request.param == "from the server":
            server.answer("decision", 200, list(permissions))
        status = site.get(
            target, server.holding(*permissions if request.param == "in the RPT" else ())
        ).status
        assert status in (200, 403)
        return status == 200

    return is_admitted


def needing(*scopes, mode="ALL", **keys):
    return rule("/album", GET={"scopes": list(scopes), "scopes_enforcement_mode": mode}, **keys)


@pytest.mark.parametrize(
    ("mode", "required", "held", "expected"),
    [
        ("ALL", "view", "view", True),
        ("ALL", "view", "view edit", True),
        ("ALL", "view edit", "view edit", True),
        ("ALL", "view edit", "view", False),
        ("ALL", "view edit", "edit delete", False),
        ("ALL", "view", "VIEW preview vie", False),
        ("ALL", "view", "", False),
        ("ALL", "", "", True),
        ("ALL", "", "delete", True),
        ("ANY", "view edit", "view", True),
        ("ANY", "view edit", "edit", True),
        ("ANY", "view edit", "delete", False),
        ("ANY", "view edit", "", False),
        ("ANY", "", "", True),
    ],
)
def test_scopes(server, admits, mode, required, held, expected):
    assert admits(needing(*required.split(), mode=mode), permission(server.ours, *held.split())) is expected


def test_an_unlisted_method_needs_any_one_of_the_paths_scopes(server, admits):
    entry = rule("/album", scopes=["view", "edit"])
    assert admits(entry, permission(server.ours, "edit"))
    assert not admits(entry, permission(server.ours, "delete"))


@pytest.mark.parametrize("scopes", [(), ("view",)])
def test_no_permission_covers_nothing(admits, scopes):
    assert not admits(needing(*scopes))


def test_the_resource_is_known_by_its_id_and_not_by_its_name(server, admits):
    assert admits(needing("view"), permission(server.ours, "view") | {"rsname": "Renamed"})
    assert not admits(needing("view"), permission(server.other, "view") | {"rsname": "Album"})
    assert not admits(needing(), permission(server.other))


@pytest.mark.parametrize("key", ["resource_id", "resource_set_id"])
def test_older_names_for_the_id_are_read(server, admits, key):
    assert admits(needing("view"), {key: server.ours, "scopes": ["view"]})
    assert not admits(
        needing("view"), permission(server.ours, "edit"), {key: server.other, "scopes": ["view"]}
    )


def test_a_scope_on_another_resource_does_not_count(server, admits):
    assert not admits(needing("edit"), permission(server.ours, "view"), permission(server.other, "edit"))
    assert admits(needing("edit"), permission(server.other, "view"), permission(server.ours, "edit"))


def test_a_permission_without_a_resource_counts_only_for_required_scopes_that_it_holds(server, admits):
    assert admits(needing("edit"), permission(server.ours, "view"), permission(None, "edit"))
    assert not admits(needing("edit"), permission(server.ours, "view"), permission(None, "delete"))
    assert not admits(needing("edit"), permission(server.ours, "view"), permission(None))
    assert not admits(needing(), permission(None, "edit"))


def test_each_resource_on_a_shared_uri_must_be_covered(server, admits):
    twin = server.add("Twin", "/album", scopes=SCOPES)
    server.add("Without the scope", "/album", scopes=["delete"])
    assert admits(needing("view"), permission(server.ours, "view"), permission(twin, "view"))
    assert not admits(needing("view"), permission(server.ours, "view"))
    assert not admits(needing("view"), permission(twin, "view"))


def test_the_server_is_asked_only_for_what_the_rpt_lacks(server):
    twin = server.add("Twin", "/album", scopes=SCOPES)
    site = Wsgi(server.config(needing("view")), server)
    assert (
        site.get("/album", server.holding(permission(server.ours, "view"), permission(twin, "view"))).status
        == 200
    )
    assert server.made("decision") == server.made("introspection") == []
    server.answer("decision", 200, [permission(twin, "view")])
    assert site.get("/album", server.holding(permission(server.ours, "view"))).status == 200
    assert [call.form["permission"] for call in server.made("decision")] == [[f"{twin}#view"]]
    assert {each.resource_id for each in site.context.permissions} == {server.ours, twin}


def test_every_reading_of_a_path_must_be_covered(server):
    server.api.set_resource("Other", uris=["/*"], scopes=SCOPES)
    site = Wsgi(server.config(), server)
    for held in ([server.ours], [server.other], [server.ours, server.other]):
        status = site.get("/album;x", server.holding(*map(permission, held))).status
        assert status == (200 if len(held) == 2 else 403)


@pytest.mark.parametrize("audience", ["api", ["api", "billing"], "billing", ABSENT])
def test_only_our_resources_id_shows_that_an_rpt_is_for_us(server, audience):
    site = Wsgi(server.config(needing("view")), server)
    foreign = server.holding(
        permission(None, "view"), permission("theirs", "view"), aud=audience, jti="ntrtna:fresh"
    )
    assert site.get("/album", foreign).status == 403
    assert (
        site.get(
            "/album", server.holding(permission(server.ours, "view"), aud=audience, jti="ntrtna:fresh")
        ).status
        == 200
    )


def test_another_applications_permissions_stay_out_of_the_context(server):
    site = Wsgi(server.config(needing("view")), server)
    server.answer("decision", 200, [permission(server.ours, "view")])
    assert (
        site.get("/album", server.holding(permission("theirs", "delete") | {"rsname": "Album"})).status == 200
    )
    assert not site.context.has_permission("Album", "delete")
    assert not site.context.has_scope_permission("delete")


PUSHING = needing("view", claims={"a": "{request.parameter['a']}", "b": ["x", "y"], "kc.dropped": "z"})


@pytest.mark.parametrize(
    ("query", "carried", "expected"),
    [
        ("a=1", {"a": ["1"], "b": ["x", "y"]}, 200),
        ("a=1", {"a": ["1"], "b": ["y", "x"]}, 200),
        ("a=1", {"a": ["1"], "b": ["x", "y"], "added_by_a_policy": ["z"]}, 200),
        ("", {"b": ["x", "y"]}, 200),
        ("", {"a": [], "b": ["x", "y"]}, 200),
        ("a=1", {}, 403),
        ("a=1", {"a": ["2"], "b": ["x", "y"]}, 403),
        ("a=1", {"a": ["1", "2"], "b": ["x", "y"]}, 403),
        ("a=1", {"a": ["1"], "b": ["x"]}, 403),
        ("a=1", {"b": ["x", "y"]}, 403),
        ("a=", {"b": ["x", "y"]}, 403),
        ("", {"a": ["1"], "b": ["x", "y"]}, 403),
    ],
)
def test_an_rpt_must_carry_exactly_the_pushed_values(server, query, carried, expected):
    token = server.holding(permission(server.ours, "view", **carried))
    assert Wsgi(server.config(PUSHING), server).get(f"/album?{query}", token).status == expected


def test_claims_and_scopes_must_be_in_the_same_permission(server):
    site, right = Wsgi(server.config(PUSHING), server), {"a": ["1"], "b": ["x", "y"]}
    for with_the_scope in (permission(server.ours, "view"), permission(None, "view")):
        token = server.holding(permission(server.ours, "edit", **right), with_the_scope)
        assert site.get("/album?a=1", token).status == 403


def test_the_context_leaves_out_what_was_granted_here_for_other_values(server):
    site = Wsgi(server.config(PUSHING), server)
    server.answer("decision", 200, [permission(server.ours, "view")])
    token = server.holding(permission(server.ours, "delete", a=["2"]), permission(server.other, "edit"))
    assert site.get("/album?a=1", token).status == 200
    assert not site.context.has_permission(server.ours, "delete")
    assert site.context.has_permission(server.other, "edit")


@pytest.mark.parametrize(("accept", "status"), [("application/json", 401), ("text/html", 302)])
def test_under_uma_the_server_is_never_asked_in_the_callers_place(server, accept, status):
    config = server.config(
        needing("edit"), user_managed_access={}, on_deny_redirect_to="/no", token_sources=[{"cookie": "t"}]
    )
    site = Wsgi(config, server)
    server.answer("decision", 200, [permission(server.ours, "edit")])
    for scope, expected in [("view", status), ("edit", 200)]:
        headers = {"Accept": accept, "Cookie": f"t={server.holding(permission(server.ours, scope))}"}
        assert site.get("/album", headers=headers).status == expected
    assert server.made("decision") == []
