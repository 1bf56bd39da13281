import pytest

from pep_middleware.pdp import ReferencePDP
from tests.pdp.pages.browser import (
    APP,
    LOGOUT,
    VERIFIER,
    Browser,
    answer_in,
    challenge_for,
    realm_with_browser_clients,
    served,
)
from tests.support.realm_client import TOKEN, UMA, claims_of, error_of


@pytest.fixture
def pdp():
    return ReferencePDP(realm_with_browser_clients())


@pytest.fixture
def log():
    return []


@pytest.fixture
def browser(pdp, log):
    return Browser(served(pdp, log.append))


def test_a_code_buys_tokens_that_buy_an_rpt_and_the_log_has_none_of_them(pdp, browser, log):
    back = browser.sign_in("alice", response_mode="fragment")
    answer, tokens = answer_in(back), browser.redeem(back).json()
    rpt = browser.realm_client.grant(UMA, tokens["access_token"], audience="api", permission="Album")
    browser.get(LOGOUT, id_token_hint=tokens["id_token"])

    assert back.headers["Location"].startswith(f"{APP}/app/#")
    assert (answer["state"], answer["iss"]) == ("a b&c", pdp.issuer)
    identity = claims_of(tokens["id_token"])
    assert (identity["nonce"], identity["sid"]) == ("once", answer["session_state"])
    assert claims_of(rpt.json()["access_token"])["preferred_username"] == "alice"
    assert len(log) == 5
    assert not any(secret in "".join(log) for secret in (answer["code"], tokens["id_token"], "alice"))


@pytest.mark.parametrize(
    ("client", "uri"),
    [
        ("spa", "https://other.example.org/app/"),
        ("spa", f"{APP}/apps"),
        ("spa", f"{APP}/app/%2e%2E/other"),
        ("spa", f"{APP}/app/\r\nSet-Cookie: a=b"),
        ("spa", f"{APP}/app/?code=planted"),
        ("spa", None),
        ("rooted", f"{APP}/app/"),
        ("open-host", f"{APP}.test/"),
        ("anywhere", "javascript:void(0)"),
        ("anywhere", "http://a:b/"),
        ("anywhere", "http://a..b/"),
        ("unknown", f"{APP}/app/"),
    ],
)
def test_nothing_is_sent_to_an_address_that_the_client_does_not_list(browser, client, uri):
    browser.sign_in("alice")
    for scope in ("openid", "openid unknown"):
        refused = browser.authorize(client_id=client, redirect_uri=uri, scope=scope)
        assert (refused.status_code, refused.headers.get("Location")) == (400, None)


def test_the_address_is_checked_again_when_the_password_comes(browser):
    page = browser.authorize()
    page._text = page.text.replace("app.example.org", "other.example.org")
    assert browser.submit(page, username="alice", password="alice").status_code == 400


@pytest.mark.parametrize(
    ("changes", "error"),
    [
        ({"prompt": "none"}, "login_required"),
        ({"response_type": "token"}, "unauthorized_client"),
        ({"client_id": "no-flow"}, "unauthorized_client"),
        ({"scope": "unknown"}, "invalid_scope"),
        ({"max_age": "soon"}, "invalid_request"),
        ({"request": "a.b.c"}, "request_not_supported"),
        ({"code_challenge": "short"}, "invalid_request"),
        ({"client_id": "strict", "code_challenge_method": "plain"}, "invalid_request"),
        ({"client_id": "strict", "code_challenge": None, "code_challenge_method": None}, "invalid_request"),
    ],
)
def test_other_faults_go_back_to_the_client(browser, changes, error):
    answer = answer_in(browser.authorize(**changes))
    assert (answer["error"], answer["state"], answer.get("code")) == (error, "a b&c", None)


@pytest.mark.parametrize(
    "changes",
    [
        {"client_id": "strict"},
        {"redirect_uri": f"{APP}/app/other"},
        {"code_verifier": None},
        {"code_verifier": "w" * 43},
        {"code_verifier": challenge_for(VERIFIER)},
    ],
)
def test_a_wrong_attempt_uses_the_code_up(browser, changes):
    back = browser.sign_in("alice")
    assert error_of(browser.redeem(back, **changes)) == (400, "invalid_grant")
    assert error_of(browser.redeem(back)) == (400, "invalid_grant")


def test_a_second_use_revokes_the_tokens_of_the_first_for_good(pdp, browser):
    back = browser.sign_in("alice")
    first = browser.redeem(back).json()["access_token"]
    assert error_of(browser.redeem(back)) == (400, "invalid_grant")
    pdp.advance(2)
    later = browser.redeem(browser.authorize()).json()["access_token"]
    asked = [browser.realm_client.grant(UMA, token, audience="api") for token in (first, later)]
    assert [response.status_code for response in asked] == [400, 200]


@pytest.mark.parametrize("end", [lambda pdp: pdp.advance(62), lambda pdp: pdp.logout("alice")])
def test_a_code_ends_after_a_minute_or_with_its_session(pdp, browser, end):
    back = browser.sign_in("alice")
    end(pdp)
    assert error_of(browser.redeem(back)) == (400, "invalid_grant")


def test_only_the_clients_web_origins_may_call_from_a_script(browser):
    tokens = browser.redeem(browser.sign_in("alice")).json()

    def ask(origin):
        headers = {"Origin": origin, "Authorization": f"Bearer {tokens['access_token']}"}
        form = {"grant_type": UMA, "audience": "api", "client_id": "anywhere"}
        response = browser.realm_client.http.post(TOKEN, data=form, headers=headers)
        return response.status_code, response.headers.get("Access-Control-Allow-Origin")

    assert ask(APP) == (200, APP)
    assert ask("https://other.example.org") == (403, None)
    page = browser.send("GET", LOGOUT, {"Origin": APP})
    assert "Access-Control-Allow-Origin" not in page.headers
