"""Each page of the console through its main task, with a mouse and with only a keyboard."""

import json

import pytest
from playwright.sync_api import expect

from tests.conformance.browser.looks import check_looks
from tests.conformance.pdp.sides import both_sides
from tests.conformance.pdp.test_exports import entitlements
from tests.pdp.pages.console import bare_realm, large_realm
from tests.pdp.shop import guarded_by, settings_of, shop_realm
from tests.support.random_realm import SECRET, USERS, random_realm
from tests.support.realms import policy, resource, user


@pytest.fixture
def console(serve, new_page):
    """A function from a realm to a browser at the start page of a server that has it."""

    def open_start_page(realm):
        page = new_page()
        page.goto(serve(realm).partition("/realms/")[0])
        return page

    return open_start_page


def link(page, name):
    return page.get_by_role("link", name=name, exact=True)


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def field(page, label):
    return page.get_by_label(label, exact=True)


def tab_to(page, target):
    target.wait_for()
    for _ in range(60):
        page.keyboard.press("Tab")
        if target.evaluate("element => element === document.activeElement"):
            return
    pytest.fail(f"the Tab key does not reach {target}")


def type_in(page, label, text):
    tab_to(page, field(page, label))
    page.keyboard.type(text)


def enter(page, target=None):
    if target:
        tab_to(page, target)
    with page.expect_navigation():
        page.keyboard.press("Enter")


def import_into(keycloak, realm, settings):
    clients = f"{realm['realm']}/clients"
    (api,) = keycloak.admin("GET", clients, params={"clientId": "api"}).json()
    keycloak.admin("POST", f"{clients}/{api['id']}/authz/resource-server/import", json=settings)


def test_evaluate_shows_why_and_its_address_can_be_shared(console, new_page):
    page = console(guarded_by(policy("Mornings", "time", hour="8", hourEnd="11")))
    link(page, "Evaluate").click()
    field(page, "User").fill("carl")
    field(page, "Client").select_option("web")
    page.get_by_text("Add roles or client scopes").click()
    field(page, "reader").check()
    page.get_by_text("Add context attributes").click()
    field(page, "Context attributes").fill("kc.time.date_time=2030-01-07 09:00:00")
    field(page, "Resource").fill("Album")
    button(page, "Evaluate").click()
    expect(field(page, "User")).to_have_accessible_description(
        "There is no user 'carl'; did you mean 'carol'?"
    )
    check_looks(page, "evaluate-error")

    field(page, "User").fill("carol")
    field(page, "Resource 2").fill("Admin")
    button(page, "Evaluate").click()
    expect(page.get_by_role("heading", name="Result for carol, through web")).to_be_visible()
    colleague = new_page()
    colleague.goto(page.url)
    album, admin = colleague.get_by_role("article").all()
    expect(album).to_contain_text("Partly granted")
    expect(album.locator("li li").last).to_contain_text(
        "Deny Editors role policy · roles: editor; the token has"
    )
    expect(admin.locator("li li")).to_contain_text("Permit Mornings")
    colleague.get_by_text("The RPT's content").click()
    permissions = json.loads(field(colleague, "The RPT's claims").inner_text())["authorization"][
        "permissions"
    ]
    assert {each["rsname"]: each.get("scopes") for each in permissions} == {"Album": ["view"], "Admin": None}
    check_looks(colleague, "evaluate")


def test_a_cell_of_the_grid_opens_its_tree(console):
    page = console(guarded_by(policy("Near", "geo")))
    link(page, "Grid").click()
    check_looks(page, "grid")
    link(page, "bob, Album, edit: denied").click()
    expect(page.get_by_role("article")).to_contain_text("Deny Editors")
    page.go_back(wait_until="commit")  # A page from the back-forward cache has no load event.
    link(page, "bob, Admin: error").click()
    expect(page.get_by_role("alert")).to_contain_text("the policy 'Near' cannot be evaluated")
    check_looks(page, "evaluate-failure")


def test_settings_are_imported_after_a_mistake_is_mended(console, tmp_path):
    page = console(shop_realm())
    link(page, "Settings").click()
    file = tmp_path / "settings.json"
    file.write_text(json.dumps({"policies": [policy("Readers", "user", users=["carl"])]}, indent=2))
    field(page, "Or choose a file").set_input_files(file)
    button(page, "Import").click()
    expect(page.get_by_role("alert")).to_contain_text("did you mean 'carol'?")
    expect(field(page, "Paste settings")).to_have_value(file.read_text())
    check_looks(page, "settings-error")
    field(page, "Paste settings").fill(file.read_text().replace("carl", "carol"))
    button(page, "Import").click()
    expect(page.get_by_role("status")).to_contain_text("were imported")
    link(page, "Grid").click()
    expect(link(page, "carol, Album, view: granted")).to_be_visible()


def test_keycloak_imports_the_download_and_decides_alike(console, keycloak):
    realm = random_realm(1001) | {"realm": "console-download"}
    page = console(realm)
    link(page, "Settings").click()
    with page.expect_download() as download:
        link(page, "Download").click()
    settings = json.loads(download.value.path().read_text())
    with both_sides(keycloak, realm) as (_, ours):
        expected = entitlements(ours, USERS, SECRET)
    realm["clients"][0]["authorizationSettings"] = {"resources": [], "policies": []}
    with both_sides(keycloak, realm) as (real, _):
        import_into(keycloak, realm, settings)
        assert entitlements(real, USERS, SECRET) == expected


def test_an_import_merges_as_keycloaks_does(console, keycloak):
    realm = shop_realm("console-merge")
    settings_of(realm)["policyEnforcementMode"] = "PERMISSIVE"
    changes = {
        "resources": [resource("New"), resource("Album Covers", "view", "print")],
        "policies": [
            policy("Editors", "role", roles=[{"id": "reader"}]),
            policy("Open", "resource", resources=["New"], applyPolicies=["Editors"]),
        ],
    }
    page = console(realm)
    link(page, "Settings").click()
    field(page, "Paste settings").fill(json.dumps(changes))
    button(page, "Import").click()
    expect(page.get_by_role("status")).to_be_visible()
    merged = shop_realm("console-merged")
    settings_of(merged).update(json.loads(field(page, "Current settings").input_value()))
    users, secret = ("alice", "bob", "carol"), realm["clients"][1]["secret"]
    with both_sides(keycloak, realm) as (real, _):
        import_into(keycloak, realm, changes)
        expected = [answer[1:] for answer in entitlements(real, users, secret)]
    with both_sides(keycloak, merged) as (_, ours):
        assert [answer[1:] for answer in entitlements(ours, users, secret)] == expected


def test_a_resource_type_is_created_tried_changed_and_deleted(console):
    page = console(shop_realm())
    link(page, "Resource types").click()
    link(page, "New resource type").click()
    field(page, "Name").fill("Lights/lamps")
    field(page, "Patterns").fill("light://*/*/-*-")
    button(page, "Save").click()
    expect(field(page, "Name")).to_have_accessible_description("The name must not contain '/'.")
    check_looks(page, "resource-type-error")
    field(page, "Name").fill("Lights")
    field(page, "Patterns").fill("light://*/-*-\nlight://hall/*")
    field(page, "Actions").fill("on\noff = deny")
    button(page, "Save").click()
    expect(page.get_by_role("status")).to_contain_text("Lights was saved")
    check_looks(page, "resource-types")

    link(page, "Lights").click()
    field(page, "Name").fill("Lamps")
    field(page, "Try a URL").fill("light://hall/left/1")
    button(page, "Try").click()
    outcome = field(page, "Outcome").get_by_role("listitem")
    expect(outcome).to_have_text(["No match light://*/-*-", "Matches light://hall/*"])
    check_looks(page, "resource-type")
    button(page, "Save").click()
    link(page, "Lamps").click()
    page.get_by_text("Delete this resource type").click()
    button(page, "Delete Lamps").click()
    expect(page.locator("#types").get_by_role("heading", level=3)).to_have_text(["URL"])


def test_every_main_task_works_by_keyboard(console):
    page = console(shop_realm())
    enter(page, link(page, "Evaluate"))
    type_in(page, "User", "bob")
    type_in(page, "Resource", "Album")
    enter(page)
    expect(page.get_by_role("article")).to_contain_text("Partly granted")
    tab_to(page, page.locator("summary", has_text="The RPT's content"))
    page.keyboard.press("Enter")
    expect(field(page, "The RPT's claims")).to_be_visible()

    enter(page, link(page, "Settings"))
    type_in(page, "Paste settings", json.dumps({"resources": [resource("New")]}))
    enter(page, button(page, "Import"))
    enter(page, link(page, "Grid"))
    type_in(page, "Resource or scope contains", "new")
    enter(page)
    enter(page, link(page, "bob, New: denied"))
    expect(page.get_by_role("article")).to_contain_text("No permission applies")

    enter(page, link(page, "Resource types"))
    enter(page, link(page, "New resource type"))
    for label, text in {
        "Name": "Door",
        "Patterns": "/doors/*",
        "Actions": "open",
        "Try a URL": "/doors/1",
    }.items():
        type_in(page, label, text)
    enter(page)
    expect(field(page, "Outcome")).to_have_text("Matches /doors/*")
    enter(page, button(page, "Save"))
    expect(page.get_by_role("status")).to_contain_text("Door was saved")


def full_realm():
    realm = large_realm()
    long = "Quarterly_" * 12
    settings_of(realm)["resources"].insert(0, resource(long, long))
    realm["clients"].append({"clientId": "billing", "authorizationServicesEnabled": True})
    kinds = [{"name": f"Kind {n}", "patterns": [f"/{n}/*"], "actions": {"GET": True}} for n in range(1000)]
    kinds.append(
        {"name": f"A {long}", "description": long, "patterns": [f"/{long}"], "actions": {long: True}}
    )
    return realm | {"am": {"resourcetypes": kinds}}


@pytest.mark.parametrize(("size", "realm"), [("empty", bare_realm), ("full", full_realm)])
def test_every_page_looks_right(console, size, realm):
    page = console(realm())
    check_looks(page, f"start-{size}")
    for name in ("Grid", "Settings", "Resource types", "Evaluate"):
        link(page, name).click()
        expect(link(page, name)).to_have_attribute("aria-current", "page")
        check_looks(page, f"{name.lower().replace(' ', '-')}-{size}")
    page.goto(f"{page.url}?role=offline_access&user={'bob' if size == 'full' else ''}")
    expect(page.get_by_role("heading", name="Result for")).to_be_visible()
    check_looks(page, f"evaluated-{size}")


def test_a_realm_with_no_server_and_an_unknown_realm_say_so(console):
    page = console({"realm": "empty"})
    link(page, "Evaluate").click()
    expect(page.get_by_role("heading", name="This realm has no resource server")).to_be_visible()
    check_looks(page, "no-server")
    page.goto(page.url.replace("/empty/", "/other/"))
    expect(page.get_by_text("no realm of that name")).to_be_visible()
    check_looks(page, "not-found")


def test_the_grid_gives_long_names_the_room_that_it_has(console):
    scope = "urn:servlet-authz:protected:resource:access"
    client = {
        "clientId": "jakarta-servlet-authz-client",
        "serviceAccountsEnabled": True,
        "authorizationServicesEnabled": True,
        "authorizationSettings": {"resources": [resource("Protected Resource", scope)]},
    }
    page = console(
        {"realm": "long", "clients": [client], "users": list(map(user, ("alice", "jdoe", "admin")))}
    )
    link(page, "Grid").click()
    assert page.get_by_text(scope).bounding_box()["height"] < 30
    check_looks(page, "grid-long-names")
    page.set_viewport_size({"width": 360, "height": 800})
    assert page.locator("thead").bounding_box()["height"] < 80
