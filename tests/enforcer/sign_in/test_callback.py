"""What comes back from Keycloak, and the ways in which that goes wrong."""

import json
import random

import anyio
import httpx
import jwt
import pytest
from werkzeug.utils import redirect

from pep_middleware.pdp.internal import backend_of
from tests.enforcer.sign_in.web import APP, Web, asked_of_keycloak
from tests.support.app_calls import RequestSpec, answer_in, exchange
from tests.support.signing import ABSENT
from tests.support.sites import Asgi
from tests.support.visitor import NAVIGATION, link_on


def fails(visitor, url, words, status=400):
    before = visitor.named("session.")
    page = visitor.send("GET", url)
    assert (page.status_code, page.headers["Content-Type"]) == (status, "text/html; charset=utf-8")
    assert words in page.text
    assert visitor.named("session.") == before
    return page


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"state": None}, "none was started"),
        ({"state": "v1." + "a" * 200}, "none was started"),
        ({"code": None}, "has no code"),
        ({"code": "a" * 5000}, "has no code"),
        ({"iss": "https://other.example.org/realms/shop"}, "another sign-in server"),
        ({"iss": None}, "does not name the sign-in server"),
        ({"error": "access_denied"}, "was cancelled"),
        ({"error": "invalid_scope"}, "an error (invalid_scope)."),
        ({"error": "call_this_number 555", "error_description": "call 555"}, "reported an error.<"),
        ({"code": ["a", "b"]}, "a parameter twice"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_callback_gets_a_page_and_no_code_is_sent(server, web, changes, words):
    visitor = web.visitor()
    url = web.callback_for(visitor)
    parameters = {name: value for name, value in (dict(url.params) | changes).items() if value is not None}
    page = fails(visitor, url.copy_with(params=parameters), words)
    assert server.grants("authorization_code") == []
    assert visitor.open(link_on(page)).status_code == 200


def test_a_server_that_never_names_itself_need_not(server, web):
    server.answer("discovery", 200, {"issuer": server.pdp.issuer})
    visitor = web.visitor()
    assert visitor.open(web.callback_for(visitor).copy_remove_param("iss")).status_code == 200


def test_a_replayed_callback_does_not_reach_keycloak_which_would_end_the_session(server, web):
    visitor = web.visitor()
    url = web.callback_for(visitor)
    visitor.open(url)
    assert link_on(fails(visitor, url, "You are already signed in")) == f"{APP}/notes/1"
    assert len(server.grants("authorization_code")) == 1


def test_another_browsers_callback_signs_nobody_in(web):
    victim, url = web.visitor(), web.callback_for(web.visitor(), "bob")
    fails(victim, url, "did not send back the cookie")
    own = web.callback_for(victim)
    fails(victim, url, "did not send back the cookie")
    fails(victim, own.copy_set_param("code", url.params["code"]), "refused the code")


def test_opening_the_sign_in_route_again_and_again_is_no_failure(web):
    bob = web.visitor("bob")
    pages = [bob.open(f"{APP}/auth/sign-in?next=/notes/2") for _ in range(5)]
    assert [page.status_code for page in pages] == [200] * 5
    assert "You are already signed in" in pages[3].text
    assert link_on(pages[3]) == f"{APP}/notes/2"


def test_an_app_that_sends_a_signed_in_user_to_sign_in_causes_no_loop(web):
    bob = web.visitor("bob")
    web.site.app.app = redirect("/auth/sign-in?next=/notes/2")
    assert "your account may not be allowed" in bob.open(f"{APP}/notes/2").text


def test_a_reload_of_a_cancelled_sign_in_gives_the_same_cause(web):
    visitor = web.visitor()
    url = web.callback_for(visitor).copy_set_param("error", "access_denied")
    for _ in range(2):
        fails(visitor, url, "was cancelled")


@pytest.mark.parametrize(
    ("answer", "error", "words", "status"),
    [
        (400, "not_allowed", "(not_allowed)", 400),
        (400, "invalid_scope", "(invalid_scope)", 400),
        (400, "invalid_grant", "refused the code", 400),
        (400, "unauthorized_client", "Try again shortly", 503),
        (400, None, "Try again shortly", 503),
        (500, "unknown_error", "Try again shortly", 503),
    ],
)
def test_a_failed_code_shows_its_cause_and_is_not_sent_again(server, web, answer, error, words, status):
    visitor = web.visitor()
    url = web.callback_for(visitor)
    server.answer("decision", answer, {"error": error})
    fails(visitor, url, words, status)
    fails(visitor, url, "This sign-in has failed")
    assert len(server.grants("authorization_code")) == 1


NEEDS_PUSH = {
    "error": "invalid_request",
    "error_description": "Pushed Authorization Request is only allowed.",
}


def test_a_request_is_pushed_once_only(server, web):
    visitor = web.visitor()
    url = web.callback_for(visitor).copy_merge_params(NEEDS_PUSH)
    server.answer("other", 201, {"request_uri": "urn:example:1"})
    assert dict(asked_of_keycloak(visitor.send("GET", url))) == {
        "client_id": "api",
        "request_uri": "urn:example:1",
    }
    (pushed,) = server.made("other")
    fails(visitor, url.copy_set_param("state", pushed.form["state"][0]), "(invalid_request)")


def test_a_refused_push_shows_its_cause(server, web):
    visitor = web.visitor()
    url = web.callback_for(visitor).copy_merge_params(NEEDS_PUSH)
    server.answer("other", 400, {"error": "invalid_scope"})
    fails(visitor, url, "(invalid_scope)")


def test_a_base_url_that_the_app_is_not_mounted_at_causes_no_loop(server, caplog):
    web = Web(server, sign_in={"base_url": f"{APP}/shop"})
    assert "set up wrongly" in web.visitor().sign_in(f"{APP}/shop/notes", "bob").text
    assert "is not the app's mount point" in caplog.text


def test_an_attempt_lasts_an_hour(server, web):
    visitor = web.visitor()
    form = visitor.open(f"{APP}/notes/1")
    server.advance(3600)
    back = visitor.submit(form, "/callback", username="bob", password="bob")
    fails(visitor, back.headers["Location"], "too old")


@pytest.mark.parametrize(
    ("which", "changes", "words"),
    [
        ("id_token", {"nonce": "another"}, "belongs to another sign-in"),
        ("id_token", {"nonce": ABSENT}, "belongs to another sign-in"),
        ("id_token", {"aud": "api2"}, "for another application"),
        ("id_token", {"aud": ["other", "api"], "azp": "other"}, "issued to another application"),
        ("id_token", {"sub": "another"}, "another user"),
        ("id_token", {"typ": "Bearer"}, "not an ID token"),
        ("id_token", {"exp": 1}, "has expired"),
        ("id_token", {"iss": "https://other.example.org"}, "another issuer"),
        ("id_token", None, "not a signed JWT"),
        ("access_token", {"typ": "ID"}, "not a bearer access token"),
        ("id_token", {"aud": ["other", "api"], "azp": ABSENT}, None),
        ("access_token", {"sub": ABSENT}, None),
    ],
    ids=str,
)
def test_the_tokens_are_checked(server, web, which, changes, words):
    def edited(call):
        if call.form["grant_type"] != ["authorization_code"]:
            return None
        document = json.loads(server.pdp.transport.handle_request(call.request).read())
        claims = jwt.decode(document.pop(which), options={"verify_signature": False}) | (changes or {})
        if changes is not None:
            present = {name: value for name, value in claims.items() if value is not ABSENT}
            document[which] = backend_of(server.pdp).state.issuer.keys.sign(present)
        return httpx.Response(200, json=document)

    visitor, server.scripts["decision"] = web.visitor(), edited
    if words is None:
        assert visitor.open(web.callback_for(visitor)).status_code == 200
    else:
        assert "cannot be used" in fails(visitor, web.callback_for(visitor), words).text


def test_an_outage_at_any_step_gets_a_page(server, web):
    visitor = web.visitor()
    server.answer("discovery", 503)
    for path in ("/notes/1", "/auth/sign-in"):
        fails(visitor, APP + path, "Try again shortly", 503)
    server.scripts.clear()
    server.advance(60)
    url = web.callback_for(visitor)
    server.answer("decision", 503)
    assert link_on(fails(visitor, url, "Try again shortly", 503)).endswith("notes%2F1")


@pytest.mark.parametrize(("dropped", "words"), [("pep", "may block cookies"), ("session.", "keeps asking")])
def test_a_browser_that_loses_cookies_is_told(web, dropped, words):
    visitor = web.visitor(drops=lambda name: "pep" in name and dropped in name)
    page = visitor.sign_in(f"{APP}/notes/1", "bob")
    assert (page.status_code, words in page.text) == (400, True)
    visitor.drops = lambda name: False
    assert visitor.open(link_on(page)).status_code == 200


def test_a_token_that_keycloak_rejects_at_once_causes_no_loop(server, web):
    dead = httpx.Response(400, json={"error": "unauthorized_client", "error_description": "Invalid identity"})
    server.scripts["decision"] = lambda call: dead if "subject_token" in call.form else None
    assert "keeps asking" in web.visitor().sign_in(f"{APP}/notes/1", "bob").text


def test_several_tabs_sign_in_at_once(web):
    visitor = web.visitor()
    tabs = [visitor.open(f"{APP}/notes/{number}") for number in range(6)]
    pages = [visitor.submit(tab, username="bob", password="bob") for tab in reversed(tabs)]
    assert [page.url.path for page in pages] == [f"/notes/{number}" for number in reversed(range(6))]
    assert visitor.named("attempt") == {}


def test_a_tab_whose_form_has_expired_begins_again_once(web):
    visitor, expired = (
        web.visitor(),
        {"error": "temporarily_unavailable", "error_description": "authentication_expired"},
    )
    again = visitor.send("GET", web.callback_for(visitor).copy_merge_params(expired))
    url = httpx.URL(visitor.follow(again, until="/callback").headers["Location"])
    assert "prompt" not in asked_of_keycloak(again)
    fails(visitor, url.copy_merge_params(expired), "temporarily_unavailable")


def test_abandoned_attempts_do_not_pile_up(server, web):
    visitor, long_url = web.visitor(), f"{APP}/notes/1?{server.token('bob')[-300:]}"
    for _ in range(40):  # As tabs that open at once, and so see none of each other's cookies.
        visitor.send("GET", long_url, NAVIGATION | {"Cookie": ""})
    assert len(visitor.header_for(APP)) < 2500
    host, path, name = next(iter(visitor.named("attempt")))
    visitor.cookies[host, path, f"{name}<x>"] = "0"
    server.advance(1)
    form = visitor.open(f"{APP}/notes/2")
    for _ in range(19):
        visitor.send("GET", long_url)
    assert len(visitor.named("attempt")) == 21
    assert visitor.submit(form, username="bob", password="bob").url.path == "/notes/2"


@pytest.mark.parametrize(
    ("method", "route", "allowed"),
    [("POST", "sign-in", "GET"), ("HEAD", "callback", "GET"), ("GET", "sign-out", "POST")],
)
def test_a_wrong_method_changes_nothing(server, method, route, allowed):
    bob = Web(server).visitor("bob")
    answer = bob.send(method, f"{APP}/auth/{route}")
    assert (answer.status_code, answer.headers["Allow"], "Set-Cookie" in answer.headers) == (
        405,
        allowed,
        False,
    )


def test_a_websocket_cannot_use_the_routes(server):
    scope = RequestSpec("GET", "/auth/sign-in").scope()
    scope |= {"type": "websocket", "extensions": {"websocket.http.response": {}}}
    sent = anyio.run(exchange, Web(server, Asgi).site.app, scope, [{"type": "websocket.connect"}])
    assert answer_in(sent).status == 400


NOISE = random.Random(1).randbytes(1200).hex()


@pytest.mark.parametrize(
    ("asked", "expected"),
    [("/notes/1?" + "a=1&" * 600, None), (f"/notes/1?{NOISE}", "/notes/1"), (f"/notes/{NOISE}", "/")],
    ids=["repetitive", "query", "path"],
)
def test_a_url_that_does_not_fit_in_state_is_shortened(web, asked, expected):
    assert str(web.visitor().sign_in(APP + asked, "bob").url) == APP + (expected or asked)
