"""Reads that lack rights, make no sense, or overlap a change."""

import json

import httpx
import pytest

from pep_middleware.enforcer.policy_sync.snapshot import EMPTY, Snapshot
from tests.support.fake_keycloak import SECRET, rule
from tests.support.realms import resource

ASKED = [(200, "server"), (403, "server")]
LOCAL = [(200, "local"), (403, "local")]


def answers(site):
    return [site.ask(user) for user in ("carol", "dave")]


def named(policies, name):
    return next(each for each in policies if each["name"] == name)


@pytest.mark.parametrize(
    ("status", "fix"), [(403, "the role 'view-authorization'"), (404, "must lead to the admin API too")]
)
def test_without_the_admin_api_the_resources_are_still_copied(server, warnings, status, fix):
    server.answer("admin", status, b"<html>")
    site = server.site()
    assert answers(site) == ASKED
    server.advance(11)
    assert answers(site) == ASKED
    assert [fix in line for line in warnings()] == [True]
    assert not any("uri" in call.request.url.params for call in server.made("lookup"))
    del server.scripts["admin"]
    tokens = len(server.made("own token"))
    server.advance(11)
    assert answers(site) == LOCAL
    assert len(server.made("own token")) == tokens + 1


def test_a_role_that_cannot_be_named_leaves_only_its_permissions_to_the_server(server, warnings):
    server.add("Notes", "/notes", to=["alice"])
    server.scripts["admin"] = lambda call: (
        httpx.Response(403) if "roles-by-id" in str(call.request.url) else None
    )
    site = server.site(rule("/charts/{id}", "Charts"), rule("/notes"))
    assert (answers(site), site.ask("alice", "/notes")) == (ASKED, (200, "local"))
    assert ["'Analysts' refers to a role" in line and "'view-realm'" in line for line in warnings()] == [True]


@pytest.mark.parametrize(
    ("error", "expected"),
    [("Could not find role with id", (200, "local")), ("HTTP 404 Not Found", (403, "server"))],
)
def test_a_deleted_role_is_skipped_even_if_it_is_required(server, error, expected):
    server.pdp.add_user("erin", roles=["gone"])
    server.api.set_policy("Analysts", "role", roles=["analyst", {"id": "gone", "required": True}])
    missing = httpx.Response(404, json={"error": error})
    server.edit_admin_answers(
        "", lambda found: missing if "gone" in str(found) and "clientRole" in found else None
    )
    assert server.site().ask("carol") == expected


def test_a_clients_role_is_known_by_both_names(server):
    server.pdp.add_user("erin", roles=["api/analyst"])
    server.pdp.add_user("frank", roles=["account/analyst"])
    users = "carol", "erin", "frank"
    for role, expected in (("api/analyst", [403, 200, 403]), ("account/analyst", [403, 403, 200])):
        server.api.set_policy("Analysts", "role", roles=[role])
        site = server.site()
        assert [site.ask(user) for user in users] == [(status, "local") for status in expected]


@pytest.mark.parametrize(
    ("ending", "edit"),
    [
        ("/resource-server", lambda _: []),
        ("/resource-server", lambda found: found.update(policyEnforcementMode="NEW")),
        ("/resource-server", lambda _: httpx.Response(500)),
        ("/policy", lambda _: httpx.Response(200, content=b'[{"id": "cut')),
        ("/policy", lambda found: found[0].update(logic=None)),
        ("/policy", lambda found: found[0].update(config=[])),
        ("/policy", lambda found: found[0].update(resourcesData=None)),
        ("/policy", lambda found: named(found, "View charts").update(resourcesData=[], scopesData=[])),
        ("/policy", lambda found: named(found, "Analysts").update(type="new")),
        ("/policy", lambda found: named(found, "Analysts").update(config={})),
        ("/policy", lambda found: named(found, "Analysts").update(config={"roles": "[1]"})),
        ("/policy", lambda found: named(found, "View charts").update(type="uma")),
        ("/policy", lambda found: [each for each in found if each["name"] != "Analysts"]),
        ("/associatedPolicies", lambda _: httpx.Response(404)),
        ("/associatedPolicies", lambda _: httpx.Response(403)),
        ("/associatedPolicies", lambda _: {}),
    ],
)
def test_what_makes_no_sense_is_asked_of_the_server_and_logged_once(server, warnings, ending, edit):
    server.edit_admin_answers(ending, edit)
    site = server.site()
    assert answers(site) == ASKED
    server.advance(11)
    assert answers(site) == ASKED
    assert len(warnings()) == 1


def test_a_permission_that_applies_a_permission_or_an_aggregate_that_applies_itself(server):
    server.api.set_policy("Loop", "aggregate", policies=["Analysts"])
    server.permit("Loop")
    ids = {}
    for name in ("View charts", "Loop"):

        def edit(found, name=name):
            if isinstance(found, list) and found and "logic" in found[0]:
                ids.update({each["name"]: each["id"] for each in found})
            return (
                [*found, {"id": ids[name]}]
                if found == [{"id": ids.get("Analysts"), "name": "Analysts", "type": "role"}]
                else None
            )

        server.edit_admin_answers("", edit)
        assert answers(server.site()) == ASKED


def test_a_scope_permission_with_an_empty_type_is_asked_about(server):
    server.api.remove_policy("View charts")
    server.api.set_permission("View", scopes=["view"], policies=["Analysts"])
    assert answers(server.site()) == LOCAL
    server.edit_admin_answers(
        "/policy", lambda found: named(found, "View").update(config={"defaultResourceType": ""})
    )
    assert answers(server.site()) == ASKED


def test_many_permissions_are_linked_from_the_policies_end(server):
    for number in range(60):
        server.api.set_permission(f"p{number}", resources=["Charts"], scopes=["view"], policies=["Analysts"])
    assert answers(server.site()) == LOCAL
    links = [call.request.url.path.rpartition("/")[2] for call in server.made("admin")]
    assert (links.count("associatedPolicies"), links.count("dependentPolicies")) == (0, 2 * 3)


def test_too_many_resources_are_not_copied(server, warnings, monkeypatch):
    monkeypatch.setattr("pep_middleware.enforcer.policy_sync.refresher.MAX_RESOURCES", 1)
    assert answers(server.site()) == LOCAL
    server.api.set_resource("One more")
    assert answers(server.site()) == ASKED
    assert ["there are over 1 resources" in line for line in warnings()] == [True]


def test_a_server_with_no_resource_of_its_own_has_no_known_id(server, warnings):
    server.api.remove_resource("Charts")
    server.add("Hers", "/charts/1", scopes=["view"], to=["Analysts"], owner="alice")
    assert answers(server.site()) == ASKED
    assert "'api' owns no resource" in warnings()[0]


@pytest.mark.parametrize("is_first_read", [True, False])
@pytest.mark.parametrize("calls_before_the_change", range(24))
def test_a_torn_read_grants_nothing_that_neither_state_does(server, calls_before_the_change, is_first_read):
    """Before, the permission applies a policy that denies carol. After, it applies another that does."""

    def set_state(applied, other):
        server.api.set_policy(other, "role", roles=["analyst"])
        server.api.set_policy(applied, "role", roles=["analyst"], logic="NEGATIVE")
        server.permit(applied)

    def count_down(call):
        if len(server.calls) == change_at:
            set_state("B", "A")

    set_state("A", "B")
    site = server.site()
    if not is_first_read:
        assert site.ask("carol") == (403, "local")
        server.api.set_resource("Reason for a second read")
        server.advance(11)
    change_at = len(server.calls) + calls_before_the_change + 1
    server.scripts["admin"] = server.scripts["lookup"] = count_down
    assert site.ask("carol")[0] == 403
    server.advance(11)
    assert site.ask("carol")[0] == 403


def during_each_read(server, change):
    server.edit_admin_answers("/resource-server", lambda _: change())


def test_a_server_that_always_changes_keeps_only_what_changes(server):
    numbers = iter(range(100))

    def create():
        number = next(numbers)
        server.add(f"New {number}", f"/charts/new{number}", scopes=["view"], to=["alice"])

    during_each_read(server, create)
    site = server.site()
    for _ in range(2):
        assert answers(site) == LOCAL
        server.advance(11)
    assert [site.ask("alice", f"/charts/new{number}") for number in (0, 4)] == [
        (200, "local"),
        (200, "server"),
    ]


def test_a_permission_that_one_read_missed_still_counts(server):
    server.api.set_permission("Veto", resources=["Charts"], policies=["bob"])
    server.api.set_policy("bob", "role", roles=["analyst"], logic="NEGATIVE")
    lists = iter(range(100))
    server.edit_admin_answers(
        "/policy",
        lambda found: [each for each in found if each["name"] != "Veto"] if next(lists) == 1 else None,
    )
    site = server.site()
    assert site.ask("carol") == (403, "server")
    server.advance(11)
    assert site.ask("carol") == (403, "local")


def test_a_resource_that_one_read_missed_still_guards_its_path(server):
    server.api.set_resource("Secret", uris=["/charts/1"], scopes=["view"])
    during_each_read(server, lambda: server.scripts.update(lookup=hide))

    def hide(call):
        found = json.loads(server.pdp.transport.handle_request(call.request).read())
        return httpx.Response(200, json=[each for each in found if each["name"] != "Secret"])

    assert server.site().ask("carol") == (403, "server")


def test_a_mode_that_changes_during_the_read_leaves_all_to_the_server(server):
    modes = iter(["ENFORCING", "DISABLED"])
    server.edit_admin_answers(
        "/resource-server", lambda found: found.update(policyEnforcementMode=next(modes))
    )
    assert answers(server.site()) == ASKED


def test_a_snapshot_survives_json(server):
    during_each_read(server, lambda: server.add(f"New {len(server.calls)}", "/new", to=["alice"]) and None)
    site = server.site()
    site.ask("carol")
    snapshot = site.components.sync.copy.snapshot
    assert snapshot.unsettled_resources
    assert snapshot.unsettled_policies
    assert vars(Snapshot.from_rows(json.loads(json.dumps(list(snapshot.rows()))), EMPTY)) == vars(snapshot)


def test_a_uri_that_one_read_missed_still_guards_its_path(server):
    server.api.set_resource("Secret", uris=["/charts/1"], scopes=["view"])
    during_each_read(server, lambda: server.api.set_resource("Secret", scopes=["view"]) and None)
    assert server.site().ask("carol") == (403, "server")


@pytest.mark.parametrize("changing", ["policy", "aggregate", "permission"])
def test_what_changed_between_two_reads_is_asked_about_until_the_next(server, changing):
    server.api.set_policy("Either", "aggregate", policies=["Analysts"])
    server.api.set_resource("Other", scopes=["view"])
    server.permit("Either")
    changes = {
        "policy": lambda: server.api.set_policy("Analysts", "role", roles=["analyst", "offline_access"]),
        "aggregate": lambda: server.api.set_policy(
            "Either", "aggregate", policies=["Analysts"], strategy="AFFIRMATIVE"
        ),
        "permission": lambda: server.api.set_permission(
            "View charts", resources=["Other"], policies=["Either"]
        ),
    }
    reads = iter(range(9))
    during_each_read(server, lambda: changes[changing]() if next(reads) == 1 else None)
    site = server.site()
    assert site.ask("carol")[1] == "server"
    server.advance(10)
    assert site.ask("carol")[1] == "local"


@pytest.mark.parametrize("other", ["a permission", "unknown"])
def test_a_permission_that_also_applies_something_else_is_named(server, warnings, other):
    server.api.set_permission("Other", resources=["Charts"], policies=["Analysts"])
    ids = {"unknown": "unknown"}

    def edit(found):
        if isinstance(found, list) and "logic" in found[0]:
            ids["a permission"] = named(found, "Other")["id"]
            return None
        is_of_view_charts = isinstance(found, list) and ids["a permission"] not in str(
            server.calls[-1].request.url
        )
        return [*found, {"id": ids[other]}] if is_of_view_charts else None

    server.edit_admin_answers("", edit)
    assert answers(server.site()) == ASKED
    (line,) = warnings()
    assert "the permission 'View charts' applies something that is not one of the server's policies" in line


@pytest.mark.parametrize(
    ("config", "source"),
    [
        ({"nbf": "2001-01-01", "hour": "0", "hourEnd": "23"}, "local"),
        ({"hour": "", "year": "1", "yearEnd": "9999"}, "server"),
        ({"nbf": "soon"}, "server"),
    ],
)
def test_a_time_policy_that_keycloak_would_fail_on_is_asked_about(server, warnings, config, source):
    server.api.set_policy("Analysts", "time")
    server.edit_admin_answers("/policy", lambda found: named(found, "Analysts").update(config=config))
    assert server.site(sync={"time_zone": "UTC"}).ask("carol") == (200, source)
    assert ["has a config that is not understood" in line for line in warnings()] == [True] * (
        source == "server"
    )


@pytest.mark.parametrize("id", ["charts", "a-#"])
def test_a_resource_whose_id_keycloak_takes_for_a_name_is_asked_about(server, id):
    odd = resource("Odd", "view", _id=id, uris=["/charts/1"])
    api = server.pdp.add_resource_server("other", secret=SECRET, settings={"resources": [odd]})
    api.set_policy("Analysts", "role", roles=["analyst"])
    api.set_permission("Odd", resources=["Odd"], policies=["Analysts"])
    assert answers(server.site(rule("/charts/1"), resource="other")) == ASKED
