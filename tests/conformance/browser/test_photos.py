"""The photo example in Chromium, started by its README's command, on `serve` and on real Keycloak."""

import json
import os
import re
import shutil
import sys
from contextlib import ExitStack
from uuid import uuid4

import httpx
import pytest
from playwright.sync_api import expect

from tests.conformance.browser.looks import check_looks
from tests.pdp.pages.albums import AM
from tests.support.paths import ROOT
from tests.support.processes import accepts_connections, free_port, running
from tests.support.realm_client import RealmClient

EXAMPLE = ROOT / "examples" / "photos"
HILLS = "Summer in the hills"
MARKUP = '<img src=x onerror="alert(1)"> & Café #1'

expect.set_options(timeout=20_000)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A copy with no packages, so that the command has to install keycloak-js."""
    copy = tmp_path_factory.mktemp("example") / "photos"
    return shutil.copytree(EXAMPLE, copy, ignore=shutil.ignore_patterns("node_modules"))


@pytest.fixture(params=["serve", "keycloak"])
def server(request):
    return request.param


@pytest.fixture
def start(server, folder, request, new_page):
    """Starts the example on a free port, and returns a function that signs a user in."""
    with ExitStack() as stack:

        def start_example(change=lambda settings: None):
            port, log = free_port(), folder / "run.log"
            realm = json.loads((EXAMPLE / "realm.json").read_text().replace(":3000", f":{port}"))
            change(realm["clients"][1]["authorizationSettings"])
            (folder / "realm.json").write_text(json.dumps(realm))
            env = {name: value for name, value in os.environ.items() if name != "KEYCLOAK_URL"}
            if server == "keycloak":
                keycloak = request.getfixturevalue("keycloak")
                keycloak.import_realm(realm)
                stack.callback(keycloak.delete_realm, realm["realm"])
                env["KEYCLOAK_URL"] = keycloak.url
            (script,) = re.findall(r"^python (\S+)$", (EXAMPLE / "README.md").read_text(), re.MULTILINE)
            stack.callback(assert_stopped, log, but=env.get("KEYCLOAK_URL"))
            options = {"log": log, "ready": lambda: "startup complete" in log.read_text(), "patience": 180}
            stack.enter_context(running([sys.executable, script], cwd=folder, env=env, **options))
            url = re.search(r"^Open (\S+)", log.read_text(), re.MULTILINE)[1]
            return lambda username, view="": sign_in(new_page(), url + view, username)

        yield start_example


def assert_stopped(log, but):
    urls = re.findall(r"^(?:Authorization server:|API:|Open) (\S+)", log.read_text(), re.MULTILINE)
    assert [url for url in urls if url != but and accepts_connections(httpx.URL(url).port)] == []


def sign_in(page, url, username):
    page.goto(url)
    page.fill("#username", username)
    page.fill("#password", username)
    page.click("#kc-login")
    expect(page.locator("#view h1")).to_be_visible()
    return page


def follow(page, link, heading=None):
    page.get_by_role("link", name=link, exact=True).click()
    expect(page.locator("h1")).to_have_text(heading or link)


def press(page, button):
    page.get_by_role("button", name=button).press("Enter")


def reopen(page, title, heading=None):
    follow(page, "Albums")
    follow(page, title, heading)


def ask_for(page, title):
    reopen(page, title, "This album is private")
    press(page, "Request access")
    expect(page.get_by_text("Request sent")).to_be_focused()


def decide(page, button, outcome):
    follow(page, "Albums")
    follow(page, "Sharing")
    press(page, button)
    expect(page.get_by_text(outcome)).to_be_visible()


def create(page, title):
    page.get_by_label("Title", exact=True).fill(title)
    page.keyboard.press("Enter")


def test_refused_then_approved_then_revoked(start, server, folder):
    signed_in = start()
    alice, bob = signed_in("alice"), signed_in("bob")
    follow(alice, HILLS)
    expect(alice.get_by_role("img")).to_have_count(6)

    with bob.expect_response(lambda response: response.status == 401) as challenge:
        follow(bob, HILLS, "This album is private")
    assert challenge.value.headers["www-authenticate"].startswith("UMA ")
    assert httpx.URL(challenge.value.url).port != httpx.URL(bob.url).port
    check_looks(bob, f"photos-{server}-refused")
    follow(alice, "Sharing")
    expect(alice.get_by_text("No request is waiting")).to_be_visible()  # A look alone asks for nothing.

    ask_for(bob, HILLS)
    follow(bob, "Albums")
    expect(bob.get_by_role("listitem").filter(has_text=HILLS)).to_contain_text("Requested")
    check_looks(bob, f"photos-{server}-albums")
    decide(alice, "Approve", f"bob was approved for {HILLS}")
    with bob.expect_response(lambda each: each.status == 200 and each.request.method == "POST") as traded:
        follow(bob, HILLS)
    expect(bob.get_by_role("img")).to_have_count(6)
    check_looks(bob, f"photos-{server}-album")

    decide(alice, "Revoke", "You share no album")
    with bob.expect_response(lambda response: response.status == 403) as refusal:
        bob.goto(f"{bob.url}?again")  # Going by the list would replace the album's RPT.
    expect(bob.locator("h1")).to_have_text("This album is private")
    assert refusal.value.url == challenge.value.url
    assert_renewal_opens_nothing(traded.value, refusal.value.url)

    ask_for(bob, HILLS)
    decide(alice, "Deny", "No request is waiting")
    reopen(bob, HILLS, "This album is private")
    reopen(alice, HILLS)
    log = (folder / "run.log").read_text()
    assert ("401 Unauthorized" in log, "code=" in log, "eyJ" in log) == (True, False, False)


def assert_renewal_opens_nothing(traded, album_url):
    """The policies decide on a refreshed RPT, so it gets a ticket and does not reach the handler."""
    form = {"grant_type": "refresh_token", "client_id": "photos-web"}
    renewed = httpx.post(traded.url, data=form | {"refresh_token": traded.json()["refresh_token"]}).json()
    answer = httpx.get(album_url, headers={"Authorization": f"Bearer {renewed['access_token']}"})
    assert (answer.status_code, answer.json()["reason"]) == (401, "permission_required")


def test_a_new_album_belongs_to_its_creator(start, server):
    signed_in = start()
    bob = signed_in("bob", "#/new")
    create(bob, "Dunes at dawn")
    expect(bob.get_by_text("You already have an album with this title")).to_be_visible()
    expect(bob.get_by_label("Title", exact=True)).to_have_value("Dunes at dawn")
    check_looks(bob, f"photos-{server}-new")
    create(bob, MARKUP)
    expect(bob.locator("h1")).to_have_text(MARKUP)
    bob.reload()
    expect(bob.get_by_role("img")).to_have_count(6)

    alice, carol = signed_in("alice"), signed_in("carol")
    ask_for(alice, MARKUP)
    ask_for(carol, MARKUP)
    follow(alice, "Sharing")
    expect(alice.get_by_text("No request is waiting")).to_be_visible()
    decide(bob, "Approve carol", f"carol was approved for {MARKUP}")
    check_looks(bob, f"photos-{server}-sharing")
    reopen(carol, MARKUP)
    reopen(alice, MARKUP, "This album is private")
    decide(bob, "Revoke carol", "You share no album")
    reopen(carol, MARKUP, "This album is private")
    reopen(bob, MARKUP)


def test_the_menu_follows_entitlements(start, server):
    def no_albums(settings):
        del settings["resources"][1:], settings["policies"][-2:]

    signed_in = start(no_albums)
    alice = signed_in("alice")
    expect(alice.locator("nav a")).to_have_text(["Albums", "New album", "Sharing"])
    expect(alice.get_by_text("There are no albums yet")).to_be_visible()
    check_looks(alice, f"photos-{server}-empty")

    carol = signed_in("carol", "#/sharing")
    expect(carol.locator("nav a")).to_have_text(["Albums"])
    expect(carol.locator("h1")).to_have_text("No access")
    press(carol, "Sign out")
    expect(carol.locator("#kc-login")).to_be_visible()


def test_a_thousand_albums(start, server):
    def many_albums(settings):
        for number in range(998):
            album_id, title = str(uuid4()), f"Trip {number:03}" + " far" * 17 * (number % 7 == 3)
            album = {"_id": album_id, "uris": [f"/albums/{album_id}"], "name": title}
            settings["resources"].append(settings["resources"][1 + number % 2] | album)

    alice = start(many_albums)("alice")
    expect(alice.get_by_role("listitem")).to_have_count(24)
    alice.get_by_role("link", name="Next").click()
    expect(alice.get_by_role("listitem").first).to_contain_text("Trip 022")
    check_looks(alice, f"photos-{server}-thousand")
    alice.get_by_role("searchbox").fill("trip 995")
    press(alice, "Search")
    expect(alice.get_by_role("listitem")).to_have_count(1)
    follow(alice, "Trip 995", "This album is private")


@pytest.mark.parametrize("server", ["serve"])  # Keycloak's shares do not expire.
def test_an_expired_share_is_not_shown_as_shared(start, server, folder):
    signed_in = start()
    alice, bob = signed_in("alice"), signed_in("bob")
    ask_for(bob, HILLS)
    decide(alice, "Approve", "No request is waiting")
    card = bob.get_by_role("listitem").filter(has_text=HILLS)
    follow(bob, "Albums")
    expect(card).to_contain_text("Shared with you")

    url = re.search(r"^Authorization server: (\S+)", (folder / "run.log").read_text(), re.MULTILINE)[1]
    with httpx.Client(base_url=f"{url}/realms/photo-albums", trust_env=False) as http:
        AM(RealmClient(http), "alice").set_terms(
            "bob", condition={"type": "Expiration", "expirationDate": 10**9}
        )
    follow(bob, HILLS, "This album is private")
    follow(bob, "Albums")
    expect(card).to_contain_text("Private", timeout=5000)
