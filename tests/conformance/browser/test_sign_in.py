"""A person with Chromium on `examples/site/`."""

import os
import re
import sys
import time
from contextlib import ExitStack

import pytest
from playwright.sync_api import expect

from tests.conformance.browser.looks import check_looks
from tests.conformance.sign_in.sites import SESSION_SECRET, SITE, TOKEN_SECONDS, one_time_code, site_realm
from tests.support.processes import accepts_connections, free_port, running

OUR_COOKIES = re.compile("^(__Host-)?pep-")


@pytest.fixture(params=["keycloak", "serve"])
def site(request, serve, tmp_path):
    """The example's URL. It runs as its README says."""
    port = free_port()
    url = f"http://127.0.0.1:{port}"
    with ExitStack() as stack:
        if request.param == "serve":
            server_url = serve(site_realm("site", url)).removesuffix("/realms/site")
        else:
            keycloak = request.getfixturevalue("keycloak")
            keycloak.import_realm(site_realm("site", url))
            stack.callback(keycloak.delete_realm, "site")
            server_url = keycloak.url
        variables = {"KEYCLOAK_URL": server_url, "SITE_URL": url, "SESSION_SECRET": SESSION_SECRET}
        command = [sys.executable, "-m", "flask", "run", "--port", port]
        options = {"env": os.environ | variables, "cwd": SITE}
        stack.enter_context(
            running(command, log=tmp_path / "site.log", ready=lambda: accepts_connections(port), **options)
        )
        yield url, request.param


def sign_in(page, user):
    page.locator("[name=username]").fill(user)
    page.locator("[name=password]").fill(user)
    page.locator("[name=password]").press("Enter")


def shows(page, heading):
    expect(page.get_by_role("heading", level=1)).to_have_text(heading, timeout=20_000)


def test_a_visit(new_page, site):
    url, server = site
    page, other_tab = (first := new_page()), first.context.new_page()

    def look(name):
        if server == "serve":  # Our pages are the same on both.
            check_looks(page, f"sign-in-{name}")

    page.goto(url)
    look("home")
    other_tab.goto(f"{url}/notes?tab=2")
    page.get_by_role("link", name="Notes").click()
    sign_in(page, "bob")
    shows(page, "Notes")
    assert (page.get_by_role("button", name="Add").count(), page.evaluate("document.cookie")) == (0, "")
    if server == "serve":  # Keycloak's own page notices the sign-in, and goes on by itself.
        other_tab.reload()
    other_tab.wait_for_url(f"{url}/notes?tab=2")
    other_tab.close()

    page.get_by_role("link", name="Payments").click()
    if server == "keycloak":
        page.locator("[name=otp]").fill(one_time_code())
        page.locator("[name=otp]").press("Enter")
        shows(page, "Payments")
    else:
        sign_in(page, "bob")
        shows(page, "This needs a stronger sign-in")
        look("not-offered")

    time.sleep(TOKEN_SECONDS)
    assert page.goto(f"{url}/notes").request.redirected_from is None
    assert page.goto(f"{url}/admin").status == 403
    expect(page.get_by_text("You are signed in as bob")).to_be_visible()
    look("refused")
    page.get_by_role("button", name="Sign out to change account").click()
    sign_in(page, "alice")
    shows(page, "Administration")

    page.get_by_role("link", name="Notes").click()
    page.get_by_label("New note").fill("<b>Call back</b>")
    page.get_by_role("button", name="Add").click()
    expect(page.get_by_role("listitem").last).to_have_text("<b>Call back</b>")
    look("notes")
    page.context.clear_cookies(name=OUR_COOKIES)
    page.get_by_label("New note").fill("Too late")
    page.get_by_role("button", name="Add").click()
    shows(page, "You need to sign in")
    look("form")
    page.get_by_role("link", name="Sign in").click()
    shows(page, "Notes")

    page.context.clear_cookies(name=OUR_COOKIES)
    page.get_by_role("button", name="Sign out").click()  # Only Keycloak's own page can end its session now.
    page.locator("form [type=submit], form button").first.click()
    shows(page, "Welcome")
    page.goto(f"{url}/auth/callback?state=stray&code=1")
    shows(page, "Signing in did not work")
    look("failed")
    page.get_by_role("link", name="Sign in").click()
    expect(page.locator("[name=password]")).to_be_visible()
    assert page.goto(f"{url}/auth/sign-out").status == 405
    look("sign-out")
