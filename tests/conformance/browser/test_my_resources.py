"""Signing in and My resources in Chromium. The token endpoint confirms every change."""

from contextlib import ExitStack

import httpx
import pytest
from playwright.sync_api import expect

from tests.conformance.browser.looks import check_looks
from tests.pdp.pages.albums import AM, album, realm_with, request_access, scopes_granted
from tests.support.realm_client import RealmClient


@pytest.fixture
def start(serve):
    with ExitStack() as clients:
        yield lambda realm: RealmClient(
            clients.enter_context(httpx.Client(base_url=serve(realm), trust_env=False))
        )


@pytest.fixture
def sign_in(new_page):
    def as_user(realm_client, username):
        page = new_page()
        page.goto(f"{realm_client.issuer}/account")
        page.fill("#username", username)
        page.fill("#password", username)
        page.click("#kc-login")
        expect(page.get_by_text(f"Signed in as {username}")).to_be_visible()
        return page

    return as_user


def region(page, name):
    return page.get_by_role("region", name=name)


def share(page, person, *scopes, expiry=""):
    page.get_by_label("Username or email").fill(person)
    for scope in scopes:
        region(page, "Share").get_by_label(scope).check()
    page.get_by_label("Expires").fill(expiry)
    page.get_by_role("button", name="Share", exact=True).click()


def tab_to(page, target):
    expect(target).to_be_visible()
    for _ in range(40):
        if target.evaluate("element => element === document.activeElement"):
            return
        page.keyboard.press("Tab")
    pytest.fail(f"The Tab key does not reach {target}")


def press(page, role, name):
    tab_to(page, page.get_by_role(role, name=name, exact=True))
    with page.expect_navigation():
        page.keyboard.press("Enter")


def test_requests_are_answered_and_a_resource_is_shared_on_and_revoked(start, sign_in):
    realm_client = start(
        realm_with(album("Trip to Lisbon", uris=["/albums/7/*"]), album("Pets", owner="bob"))
    )
    request_access(realm_client, "bob", "Trip to Lisbon", "view", "edit")
    request_access(realm_client, "frank", "Trip to Lisbon", "view")
    request_access(realm_client, "alice", "Pets", "view")
    alice = sign_in(realm_client, "alice")
    expect(region(alice, "My requests")).to_contain_text("waits for bob")
    check_looks(alice, "account-requests")

    alice.get_by_role("button", name="Deny frank").click()
    expect(alice.get_by_role("status")).to_have_text("The request is denied.")
    alice.get_by_label("edit").uncheck()
    alice.get_by_role("button", name="Approve bob").click()
    expect(alice.get_by_role("status")).to_have_text("The request is approved.")
    assert [scopes_granted(realm_client, name, "Trip to Lisbon") for name in ("bob", "frank")] == [
        {"view"},
        None,
    ]

    bob = sign_in(realm_client, "bob")
    region(bob, "Shared with me").get_by_role("link", name="Trip to Lisbon").click()
    share(bob, "carl", "view", expiry="2999-05-06T07:08")
    expect(bob.get_by_role("alert")).to_have_text("No user has this name or email.")
    expect(bob.get_by_label("Username or email")).to_be_focused()
    check_looks(bob, "account-wrong-entry")
    bob.keyboard.press("Control+A")
    bob.keyboard.type("carol@example.org\n")
    expect(region(bob, "People with access")).to_contain_text("Expires 2999-05-06 07:08 UTC")
    assert scopes_granted(realm_client, "carol", "Trip to Lisbon") == {"view"}

    region(alice, "Owned by me").get_by_role("link", name="Trip to Lisbon").click()
    share(alice, "frank", "view", "edit")
    expect(alice.locator(".chain li li li")).to_contain_text("carol")
    check_looks(alice, "account-chain")
    alice.get_by_role("button", name="Revoke the share from alice to bob").click()
    expect(alice.locator(".link", has_text="carol")).to_contain_text("Deactivated")
    granted = [scopes_granted(realm_client, name, "Trip to Lisbon") for name in ("bob", "carol", "frank")]
    assert granted == [None, None, {"view", "edit"}]
    check_looks(alice, "account-deactivated")


def test_it_all_works_by_keyboard(start, new_page):
    realm_client = start(realm_with(album("Trip")))
    request_access(realm_client, "bob", "Trip", "view")
    page = new_page()
    page.goto(f"{realm_client.issuer}/account/resources")
    expect(page.locator("#username")).to_be_focused()
    for key in ("Tab", "Enter"):
        page.keyboard.type("alice")
        page.keyboard.press(key)
    press(page, "button", "Approve bob for Trip")
    assert scopes_granted(realm_client, "bob", "Trip") == {"view"}

    press(page, "link", "Trip")
    press(page, "link", "Change the share with bob")
    tab_to(page, page.get_by_label("edit"))
    page.keyboard.press("Space")
    press(page, "button", "Share")
    assert scopes_granted(realm_client, "bob", "Trip") == {"view", "edit"}

    press(page, "button", "Revoke the share from alice to bob")
    assert scopes_granted(realm_client, "bob", "Trip") is None
    press(page, "button", "Sign out")
    expect(page.locator("#kc-login")).to_be_visible()


def test_signing_in_and_out_with_nothing_to_show(start, new_page):
    realm_client, page = start(realm_with()), new_page()
    page.goto(f"{realm_client.issuer}/account/resources")
    check_looks(page, "sign-in")
    page.fill("#username", "alice")
    page.fill("#password", "wrong")
    page.click("#kc-login")
    expect(page.get_by_role("alert")).to_have_text("Invalid username or password.")
    check_looks(page, "sign-in-refused")
    page.fill("#password", "alice")
    page.click("#kc-login")
    expect(region(page, "Owned by me")).to_contain_text("You own nothing yet")
    check_looks(page, "account-empty")

    page.goto(f"{realm_client.issuer}/protocol/openid-connect/auth?client_id=spa")
    expect(page.get_by_role("main")).to_contain_text("Invalid parameter: redirect_uri")
    check_looks(page, "sign-in-bad-request")
    page.goto(f"{realm_client.issuer}/protocol/openid-connect/logout")
    check_looks(page, "sign-out")
    page.click("#kc-logout")
    expect(page.get_by_role("heading")).to_have_text("You are signed out")
    check_looks(page, "signed-out")


def test_a_thousand_resources_and_a_long_chain(start, sign_in):
    long_name, people = "A" + "-very-long" * 9, [f"a.user.with.a.long.name.{number}" for number in range(7)]
    albums = [album(f"Album {number:03}") for number in range(999)]
    realm_client = start(realm_with(*albums, album(long_name), album("Pets", owner="bob"), users=people))
    for number in range(12):
        request_access(realm_client, "bob", f"Album {number:03}", "view", "edit")
    for giver, recipient in zip(["alice", *people], people, strict=False):
        AM(realm_client, giver).share(long_name, **{recipient: ["view", "edit"]})
    AM(realm_client, people[1]).set_terms(
        people[2], condition={"type": "Expiration", "expirationDate": 10**9}
    )
    AM(realm_client, "bob").share("Pets", alice=["view"])
    page = sign_in(realm_client, "alice")
    check_looks(page, "account-1000")

    page.get_by_role("link", name="Next owned resources").click()
    expect(region(page, "Owned by me")).to_contain_text("11\N{EN DASH}20 of 1,000")
    page.get_by_role("searchbox").fill("777")
    page.keyboard.press("Enter")
    expect(region(page, "Owned by me").get_by_role("link")).to_have_text(["Album 777"])
    page.get_by_role("link", name="Album 777").click()
    check_looks(page, "account-unshared")

    page.goto(f"{realm_client.issuer}/account/resources")
    page.get_by_role("link", name=long_name).click()
    expect(page.get_by_text("Deactivated", exact=True)).to_have_count(5)
    check_looks(page, "account-long-chain")


def test_a_warning_comes_before_others_get_their_access_back(start, sign_in):
    realm_client = start(realm_with(album("Trip")))
    AM(realm_client, "alice").share("Trip", bob=["view"])
    AM(realm_client, "bob").share("Trip", carol=["view"])
    AM(realm_client, "alice").set_terms("bob", condition={"type": "Expiration", "expirationDate": 10**9})
    request_access(realm_client, "bob", "Trip", "view")
    page = sign_in(realm_client, "alice")
    press(page, "button", "Approve bob for Trip")
    expect(page.get_by_role("alert")).to_contain_text("carol gets view back, from bob")
    check_looks(page, "account-warning")
    assert scopes_granted(realm_client, "carol", "Trip") is None
    press(page, "button", "Approve anyway")
    expect(page.get_by_role("status")).to_have_text("The request is approved.")
    assert scopes_granted(realm_client, "carol", "Trip") == {"view"}


def test_evaluate_explains_a_request_and_a_broken_chain(start, new_page):
    realm_client = start(realm_with(album("Trip", uris=["/albums/7"])))
    AM(realm_client, "alice").share("Trip", bob=["view"])
    AM(realm_client, "bob").share("Trip", carol=["view"])
    AM(realm_client, "alice").set_terms("bob", active=False)
    page = new_page()
    page.goto(f"{realm_client.issuer}/console/evaluate?user=carol&resource=DELETE+/albums/7")
    expect(page.locator("#result")).to_contain_text("The method DELETE is ignored")
    expect(page.locator("#result")).to_contain_text("but bob no longer holds it")
    check_looks(page, "evaluate-broken-chain")
