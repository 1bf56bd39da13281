from tests.pdp.pages.albums import album, realm_with
from tests.pdp.pages.console import Console, bare_realm, large_realm, text_of
from tests.pdp.shop import SCRIPTS, guarded_by, settings_of
from tests.support.random_realm import USERS, random_realm
from tests.support.realms import policy, resource


def cells(page):
    """From "user, resource, scope" to the verdict and the link."""
    found = ((a.get("aria-label").rpartition(": "), a.get("href")) for a in page.root.iterfind(".//td/a"))
    return {label: (verdict, link) for (label, _, verdict), link in found}


def granted(page):
    return {label for label, (verdict, _) in cells(page).items() if verdict == "granted"}


def columns(page):
    return [text_of(head) for head in page.root.iterfind(".//thead/tr/th")][1:]


def test_it_shows_who_may_do_what():
    page = Console().open("grid")
    assert columns(page) == ["alice", "bob", "carol", "erin", "service-account-api", "service-account-batch"]
    assert granted(page) == {
        *("alice, Album, view", "alice, Album, edit", "alice, Album Covers, view"),
        *("bob, Album, view", "bob, Album Covers, view"),
    }
    assert cells(page)["alice, Admin"][0] == "denied"


def test_each_cell_opens_a_tree_with_its_verdict():
    console = Console(random_realm(1000), scripts=SCRIPTS)
    page = console.open("grid", users=USERS[1])
    for verdict, link in cells(page).values():
        tree = console.follow(page, link)
        assert tree.status == 200
        assert (list(tree.verdicts.values()) == ["Granted"]) == (verdict == "granted"), link
    assert {"granted", "denied"} <= {verdict for verdict, _ in cells(page).values()}


def test_the_client_and_the_context_count_and_go_with_the_link():
    later = policy("Later", "time", nbf="2090-01-01")
    both = policy("Both", "aggregate", applyPolicies=["Later", "Portal"])
    console = Console(guarded_by(later, policy("Portal", "client", clients=["portal"]), both))
    asked = {
        "find": "admin",
        "users": "BOB",
        "client": "portal",
        "context": "kc.time.date_time=2091-01-01 00:00:00",
    }
    page = console.open("grid", **asked)
    assert granted(page) == {"bob, Admin"}
    assert console.follow(page, cells(page)["bob, Admin"][1]).verdicts == {"Admin": "Granted"}
    for left_out in ("client", "context"):
        assert granted(console.open("grid", **asked | {left_out: ""})) == set()


def test_a_policy_that_fails_spoils_only_its_own_cells():
    page = Console(guarded_by(policy("Near", "geo"))).open("grid")
    assert (cells(page)["bob, Admin"][0], cells(page)["bob, Album, view"][0]) == ("error", "granted")


def test_rows_and_users_are_paged_apart():
    console = Console(large_realm())
    page = console.open("grid", find="#view", users="user-")
    for step in ("Next rows", "Next users"):
        page = console.follow(page, page.link(step))
    assert columns(page) == [f"user-{n:03}" for n in range(8, 16)]
    assert len(cells(page)) == 40 * 8
    assert "user-009, Report 0038, view" in granted(page)


def test_it_says_why_it_is_empty():
    console = Console()
    assert "No resource or scope matches" in console.open("grid", find="zzz").text
    assert "No enabled user matches" in console.open("grid", users="dave").text
    assert "has no resources" in Console(bare_realm()).open("grid").text
    page = console.open("grid", context="tier")
    assert (page.errors, page.value("context"), cells(page)) == (
        {"context": "Write 'tier' as name=value."},
        "tier",
        {},
    )


def test_a_namesake_does_not_answer_for_a_resource_whose_id_has_no_hyphen():
    realm = realm_with(
        album("Trip", "alice", ["view"]) | {"_id": "1"},
        album("Trip", "bob", ["view"], type="urn:open") | {"_id": "2"},
        resource("Trip", "view", _id="3"),
    )
    settings_of(realm)["policies"] = [
        policy("Bob", "user", users=["bob"]),
        policy("Open", "resource", defaultResourceType="urn:open", applyPolicies=["Bob"]),
    ]
    console = Console(realm)
    page = console.open("grid", users="bob")
    of_alice, of_bob, of_server = page.root.iterfind(".//td/a")
    assert [text_of(cell) for cell in (of_alice, of_bob, of_server)] == ["!", "✓", "✕"]
    assert "since it has no hyphen" in console.follow(page, of_alice.get("href")).errors["resource-1"]


def test_a_share_grants_only_its_own_scope_of_a_resource_whose_id_has_no_hyphen():
    console = Console(realm_with(album("Trip") | {"_id": "1"}))
    share = {"resource": "1", "requesterName": "bob", "scopeName": "view", "granted": True}
    console.realm_client.protection(
        "POST", "permission/ticket", console.realm_client.token("alice"), json=share
    ).raise_for_status()
    assert granted(console.open("grid", users="bob")) == {"bob, Trip, view"}
