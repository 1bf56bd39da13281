import pytest

from pep_middleware.pdp import ReferencePDP
from tests.pdp.pages.browser import APP, LOGOUT, Browser, Forms, answer_in, realm_with_browser_clients, served
from tests.support.realm_client import claims_of, error_of


@pytest.fixture
def pdp():
    return ReferencePDP(realm_with_browser_clients())


@pytest.fixture
def browser(pdp):
    return Browser(served(pdp))


@pytest.mark.parametrize(
    ("username", "password", "message"),
    [
        ("alice", "a-wrong-password", "Invalid username or password"),
        ('"><b>', "a-wrong-password", "Invalid username or password"),
        ("dave", "dave", "Account disabled"),
        ("erin", "erin", "not fully set up"),
    ],
)
def test_a_refusal_keeps_the_name_but_not_the_password(browser, username, password, message):
    page = browser.submit(browser.authorize(), username=username, password=password)
    kept = Forms(page).found[0][1]
    assert (message in page.text, kept["username"], kept["password"]) == (True, [username], [""])
    assert not browser.is_signed_in()
    assert "code" in answer_in(browser.submit(page, username="alice", password="alice"))


def test_another_site_cannot_sign_a_browser_in(browser):
    page = browser.authorize()
    stranger = Browser(browser.realm_client)
    assert stranger.submit(page, username="alice", password="alice").status_code == 403
    assert not stranger.is_signed_in()


def test_a_disabled_realm_signs_nobody_in(pdp):
    browser = Browser(served(pdp))
    page = browser.authorize()
    browser.realm_client = served(ReferencePDP(realm_with_browser_clients() | {"enabled": False}))
    answers = [browser.authorize(), browser.submit(page, username="alice", password="alice")]
    assert [answer.status_code for answer in answers] == [403, 403]


def test_one_sign_in_serves_every_client_and_the_account_pages(browser):
    back = browser.sign_in("alice")
    assert "HttpOnly; Path=/realms/shop/; SameSite=Lax" in back.headers["Set-Cookie"]
    assert "code" in answer_in(browser.authorize(client_id="strict"))
    assert "Signed in as <b>alice</b>" in browser.get("/account/resources").text
    assert browser.get("/account").headers["Location"] == "/realms/shop/account/resources"


def test_no_token_can_stand_in_for_the_cookie(browser):
    tokens = browser.redeem(browser.sign_in("alice")).json()
    for name in ("access_token", "id_token", "refresh_token", "session_state"):
        browser.cookies["pdp-session"] = tokens[name]
        assert not browser.is_signed_in()


def test_a_client_can_ask_for_the_password_again_but_only_of_the_same_user(pdp, browser):
    first = claims_of(browser.redeem(browser.sign_in("alice")).json()["id_token"])
    pdp.advance(100)
    assert answer_in(browser.authorize(max_age=50, prompt="none"))["error"] == "login_required"
    assert "signed in as alice" in browser.sign_in("bob", prompt="login").text
    again = claims_of(browser.redeem(browser.sign_in("alice", max_age=50)).json()["id_token"])
    assert (again["sid"], again["auth_time"] >= first["auth_time"] + 100) == (first["sid"], True)


def test_a_session_lasts_while_it_is_used_and_ends_when_idle(pdp, browser):
    browser.sign_in("alice")
    for idle, lives in ((1700, True), (1700, True), (1802, False)):
        pdp.advance(idle)
        assert browser.is_signed_in() == lives


@pytest.mark.parametrize(("method", "place"), [("GET", "params"), ("POST", "data")])
def test_logout_with_an_id_token_ends_the_session_and_returns_to_the_client(pdp, browser, method, place):
    tokens = browser.redeem(browser.sign_in("alice")).json()
    pdp.advance(400)
    asked = {"id_token_hint": tokens["id_token"], "post_logout_redirect_uri": f"{APP}/app/?a=1", "state": "s"}
    assert browser.send(method, LOGOUT, **{place: asked}).headers["Location"] == f"{APP}/app/?a=1&state=s"
    assert not browser.is_signed_in()
    refreshed = browser.realm_client.grant(
        "refresh_token", client_id="spa", refresh_token=tokens["refresh_token"]
    )
    assert error_of(refreshed) == (400, "invalid_grant")


def test_logout_without_the_sessions_own_id_token_asks_first(browser):
    other = Browser(browser.realm_client)
    hint = other.redeem(other.sign_in("bob")).json()["id_token"]
    browser.sign_in("alice")
    pages = [browser.get(LOGOUT, id_token_hint=each) for each in (hint, None)]
    assert ["kc-logout" in page.text for page in pages] == [True, True]
    assert browser.is_signed_in()
    assert "You are signed out" in browser.submit(pages[1]).text
    assert not browser.is_signed_in()


@pytest.mark.parametrize(
    ("client", "uri"),
    [("spa", "https://other.example.org/"), ("strict", f"{APP}/app/"), ("rooted", f"{APP}/in/"), (None, APP)],
)
def test_logout_sends_nobody_to_an_address_that_the_client_does_not_list(browser, client, uri):
    browser.sign_in("alice")
    asked = {"post_logout_redirect_uri": uri} | ({"client_id": client} if client else {})
    answers = [browser.get(LOGOUT, **asked), browser.submit(browser.get(LOGOUT), **asked)]
    assert [answer.status_code for answer in answers] == [400, 400]
    assert browser.is_signed_in()


def test_logout_by_refresh_token_is_still_served(browser):
    tokens = browser.redeem(browser.sign_in("alice")).json()
    form = {"client_id": "spa", "refresh_token": tokens["refresh_token"]}
    assert browser.realm_client.http.post(LOGOUT, data=form).status_code == 204
    assert not browser.is_signed_in()


def test_the_address_that_a_wrong_password_leaves_can_be_opened_again(browser):
    refused = browser.submit(browser.get("/account/resources"), username="alice", password="wrong")
    assert browser.get(refused.url).headers["Location"] == "/realms/shop/account/resources"
