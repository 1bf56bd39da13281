"""What only a real browser does to a session, over http and over https."""

import pytest
from playwright.sync_api import expect

from tests.conformance.browser.test_sign_in import OUR_COOKIES, shows, sign_in
from tests.conformance.operations.workers import eventually
from tests.conformance.sign_in.live import LiveSite
from tests.support.loopback import server_tls, serving
from tests.support.processes import free_port


@pytest.fixture(scope="module", params=["http", "https"])
def site(request, keycloak):
    port = free_port()
    tls = server_tls() if request.param == "https" else None
    with LiveSite(keycloak, f"{request.param}://127.0.0.1:{port}").running(port, tls=tls) as site:
        yield site


@pytest.fixture
def page(new_page, site):
    site.headers.clear()
    return new_page()


def open_as(page, url, user):
    page.goto(url)
    sign_in(page, user)
    expect(page.get_by_role("heading", level=1)).to_contain_text(f"of {user}", timeout=20_000)


def press(page, name):
    page.get_by_role("button", name=name).click(no_wait_after=True)


def asks_for_a_password(page):
    expect(page.locator("[name=password]")).to_be_visible(timeout=20_000)


def test_the_cookies(page, site):
    open_as(page, f"{site.url}/notes", "bob")
    cookies = [each for each in page.context.cookies(site.url) if "session" in each["name"]]
    is_https = site.url.startswith("https")
    flags = [(each["name"].startswith("__Host-"), each["secure"], each["httpOnly"]) for each in cookies]
    assert flags == [(is_https, is_https, True)] * 2


def start_service_worker(page, site):
    page.goto(site.url)
    page.evaluate("navigator.serviceWorker.register('/worker.js')")
    page.wait_for_function("navigator.serviceWorker.controller")


def test_another_sites_form_is_refused_though_a_service_worker_passes_it_on(page, site):
    open_as(page, f"{site.url}/notes", "bob")
    start_service_worker(page, site)
    form = f'<form method="post" action="{site.url}/notes"><button>Send</button></form>'.encode()
    with serving(lambda *_: (200, "text/html", form)) as other_site:
        page.goto(f"http://localhost:{other_site.port}")
        press(page, "Send")
        shows(page, "Nothing was changed")


def test_a_service_worker_that_passes_a_page_load_on_gets_the_login_form(page, site):
    start_service_worker(page, site)
    page.get_by_role("link", name="Notes").click()
    asks_for_a_password(page)
    sign_in(page, "bob")
    shows(page, "/notes of bob")
    press(page, "Sign out")
    shows(page, "/ of nobody")


@pytest.mark.parametrize("has_cookie", [True, False])
def test_signing_out_leaves_a_page_whose_forms_may_only_go_to_the_app(page, site, has_cookie):
    site.headers["Content-Security-Policy"] = "form-action 'self'"
    open_as(page, f"{site.url}/notes", "bob")
    if has_cookie:
        press(page, "Change account")
        asks_for_a_password(page)
    else:
        page.context.clear_cookies(name=OUR_COOKIES)
        press(page, "Sign out")
        page.locator("[name=confirmLogout]").click()
        shows(page, "/ of nobody")


@pytest.mark.parametrize("button", ["Search", "Order"])
def test_such_a_form_can_lead_to_signing_in(page, site, button):
    site.headers["Content-Security-Policy"] = "form-action 'self'"
    page.goto(site.url)
    press(page, button)
    asks_for_a_password(page)
    sign_in(page, "bob")
    shows(page, "/notes of bob")


def test_a_long_url_is_reached_after_signing_in(page, site):
    url = f"{site.url}/notes?{'tag=paper&' * 280}"
    open_as(page, url, "bob")
    assert page.url == url


def test_opening_the_sign_in_route_four_times_raises_no_alarm(page, site):
    open_as(page, f"{site.url}/notes", "bob")
    assert [page.goto(f"{site.url}/auth/sign-in").status for _ in range(4)] == [200] * 4
    page.get_by_role("link", name="Go on").click()
    shows(page, "/ of bob")


def text_after_going_back_to(page, url):
    """Read through DevTools, since Playwright loses track of a page from the back/forward cache."""
    devtools = page.context.new_cdp_session(page)

    def evaluate(expression):
        return devtools.send("Runtime.evaluate", {"expression": expression})["result"].get("value")

    entries = devtools.send("Page.getNavigationHistory")["entries"]
    entry = next(each for each in entries if each["url"] == url)
    evaluate("window.isLeft = true")
    devtools.send("Page.navigateToHistoryEntry", {"entryId": entry["id"]})
    eventually(
        lambda: evaluate("!window.isLeft && document.readyState == 'complete'"), 20, "the earlier page"
    )
    return evaluate("document.body.innerText")


def test_the_back_forward_cache_is_on(page, site):
    page.goto(site.url)
    page.evaluate("document.body.append('kept in memory')")
    page.goto(f"{site.url}/?page=2")
    assert "kept in memory" in text_after_going_back_to(page, f"{site.url}/")


@pytest.mark.parametrize(
    ("next_user", "expected"), [(None, "Sign in to your account"), ("alice", "/reports of alice")]
)
def test_back_shows_no_page_of_a_user_who_has_signed_out(page, site, next_user, expected):
    open_as(page, f"{site.url}/notes", "bob")
    for name in ("Reports", "Notes"):
        page.get_by_role("link", name=name).click()
        shows(page, f"/{name.lower()} of bob")
    press(page, "Sign out")
    shows(page, "/ of nobody")
    if next_user:
        open_as(page, f"{site.url}/notes", next_user)
    text = text_after_going_back_to(page, f"{site.url}/reports")
    assert ("of bob" in text, expected in text) == (False, True)
