"""A visit from the first page to signing out, and what other callers get meanwhile."""

import re

import pytest

from pep_middleware import ConfigError, authorization_context
from tests.enforcer.sign_in.web import APP, COOKIE_SECRET, OWN, Web, asked_of_keycloak
from tests.support.fake_keycloak import rule
from tests.support.sites import Wsgi
from tests.support.visitor import FETCH, NAVIGATION, link_on


@pytest.mark.parametrize("mount", ["", "/shop"])
def test_sign_in_be_refused_stay_signed_in_and_sign_out(server, framework, mount, caplog):
    caplog.set_level("DEBUG", "pep_middleware")
    web = Web(server, framework, mount=mount)
    bob, asked = web.visitor(), f"{web.url}/notes/caf%C3%A9?a=1&b=%2F+x"
    page = bob.sign_in(asked, "bob")
    assert (page.status_code, str(page.url), page.headers["Vary"]) == (200, asked, "Cookie")
    assert web.site.context.claims["preferred_username"] == "bob"
    (line,) = (each for each in bob.history[-2].headers.get_list("Set-Cookie") if "session.0" in each)
    attributes = {each.strip() for each in line.split(";")[1:]}
    assert attributes == {"HttpOnly", "SameSite=Lax", "Secure", f"Path={mount or '/'}"}
    assert re.match(r"__(Secure|Host)-pep-\w{8}-session.0=1.v1.", line.strip())[1] == (
        "Secure" if mount else "Host"
    )
    assert bob.named("attempt") == {}

    for _ in range(3):
        server.advance(299)
        renewed = bob.send("GET", asked)
        assert (renewed.status_code, renewed.headers["Cache-Control"]) == (200, "private, no-store")
    assert "Set-Cookie" not in bob.send("GET", asked).headers
    assert len(server.grants("refresh_token")) == 3

    refused = bob.open(f"{web.url}/admin")
    assert (refused.status_code, "signed in as <b>bob</b>" in refused.text) == (403, True)
    login = bob.submit(refused)
    assert bob.named("session.") == {}
    assert str(bob.submit(login, username="alice", password="alice").url) == f"{web.url}/admin"
    assert [secret for secret in ("eyJ", "v1.", "code=", COOKIE_SECRET) if secret in caplog.text] == []


def test_the_request_to_keycloak(server):
    web = Web(server, sign_in={"scopes": ["email", "openid"], "path": "/oidc/"})
    first, second = (asked_of_keycloak(web.visitor().send("GET", f"{APP}/notes/1")) for _ in range(2))
    assert (first["redirect_uri"], first["scope"]) == (f"{APP}/oidc/callback", "openid email")
    assert first["code_challenge_method"] == "S256"
    assert [name for name in first if first[name] != second[name]] == ["state", "nonce", "code_challenge"]


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({}, 401),
        (FETCH, 401),
        ({"Accept": "*/*"}, 401),
        ({"Accept": "text/html", "Sec-Fetch-Mode": "cors"}, 401),
        ({"Accept": "text/html", "X-Requested-With": "XMLHttpRequest"}, 401),
        ({"Accept": "application/json, text/html;q=0.5"}, 401),
        (NAVIGATION | {"Authorization": "Bearer abc"}, 401),
        (NAVIGATION | {"Authorization": "Basic abc"}, 302),
        ({"Accept": "text/html"}, 302),
        ({"Accept": "text/html", "Sec-Fetch-Mode": "same-origin"}, 401),
        ({"Accept": "text/html,application/xhtml+xml", "Sec-Fetch-Mode": "cors"}, 401),
        ({"Accept": "text/html,application/xhtml+xml", "Sec-Fetch-Mode": "same-origin"}, 302),
    ],
    ids=str,
)
@pytest.mark.parametrize(
    "keys", [{}, {"on_deny_redirect_to": "/denied"}, {"user_managed_access": {}}], ids=str
)
def test_only_a_navigation_goes_to_keycloak(server, headers, status, keys):
    answer = Web(server, **keys).visitor().send("GET", f"{APP}/notes/1", headers)
    assert answer.status_code == status
    if status == 302:
        assert ("code_challenge" in answer.headers["Location"], server.made("ticket")) == (True, [])
    else:
        assert (answer.json()["status"], "Set-Cookie" in answer.headers) == (401, False)


def test_a_bearer_token_comes_before_the_session(server, web):
    alice, bob = web.visitor("alice"), {"Authorization": f"Bearer {server.token('bob')}"}
    assert [alice.send("GET", f"{APP}/admin", headers).status_code for headers in (FETCH, bob)] == [200, 403]
    assert alice.send("POST", f"{APP}/notes/1", bob).status_code == 200


def test_each_visitor_has_a_cached_decision_of_their_own(server, web):
    alice, bob = web.visitor("alice"), web.visitor("bob")
    for number in range(3):
        for visitor in (alice, bob):
            visitor.cookies["app.example.org", "/", "clicks"] = str(number)
        statuses = [
            each.send("GET", f"{APP}/admin", FETCH).status_code for each in (alice, bob, web.visitor())
        ]
        assert statuses == [200, 403, 401]
    assert web.site.context.decision.source == "cache"


def test_a_cached_wildcard_never_hides_the_routes(server):
    web = Web(server, Wsgi, rule("/*", "Notes"))
    alice = web.visitor("alice")
    statuses = [
        alice.send("GET", APP + path).status_code for path in ("/a/b", "/auth/sign-in", "/auth/callback")
    ]
    assert statuses == [200, 302, 400]


def test_a_public_page_knows_who_is_signed_in(web):
    visitor = web.visitor()
    assert (visitor.open(APP).status_code, web.site.context.subject) == (200, None)
    assert str(visitor.sign_in(f"{APP}/auth/sign-in?next=/?a=1", "bob").url) == f"{APP}/?a=1"
    assert web.site.context.claims["preferred_username"] == "bob"


@pytest.mark.parametrize("sync", [{}, {"policy_sync": {}}], ids=str)
def test_under_uma_the_enforcer_asks_for_the_browser(server, sync):
    web = Web(server, user_managed_access={}, **sync)
    bob = web.visitor("bob")
    assert bob.send("GET", f"{APP}/admin", FETCH).json()["reason"] == "denied"
    as_bearer = {"Authorization": f"Bearer {web.site.context.token}"}
    assert bob.send("GET", f"{APP}/notes/1", as_bearer).headers["WWW-Authenticate"].startswith("UMA ")


def test_the_sessions_token_needs_no_audience_but_is_no_bearer_token(server):
    web = Web(server, verify_token_audience=True)
    bob = web.visitor("bob")
    assert web.site.context.can("Notes")
    assert (
        bob.send("GET", f"{APP}/notes/1", {"Authorization": f"Bearer {web.site.context.token}"}).status_code
        == 401
    )


def test_a_form_with_no_session_is_not_dropped_in_silence(web):
    visitor = web.visitor()
    page = visitor.send("POST", f"{APP}/notes/1", NAVIGATION | OWN | {"Referer": f"{APP}/notes/1/edit"})
    assert (page.status_code, "Nothing was changed" in page.text) == (401, True)
    assert str(visitor.sign_in(link_on(page), "bob").url) == f"{APP}/notes/1/edit"


def test_a_handlers_refusal_signs_in_and_keeps_a_renewed_cookie(server, framework):
    class Requiring(framework):
        def note(self, route, request, body):
            authorization_context(request).require("Admin")

    bob = Web(server, Requiring).visitor()
    assert "signed in as <b>bob</b>" in bob.sign_in(APP, "bob").text
    server.advance(290)
    before = bob.named("session.")
    assert bob.open(APP).status_code == 403
    assert bob.named("session.") != before


def test_on_deny_cannot_lose_a_renewed_cookie(server, framework):
    def on_deny(request, decision):
        assert "Set-Cookie" not in dict(decision.headers)
        return framework.response("no", 418) if decision.status == 403 else None

    bob = Web(server, framework, keywords={"on_deny": on_deny}).visitor("bob")
    server.advance(290)
    refused = bob.open(f"{APP}/admin")
    assert (refused.status_code, "session.0" in refused.headers["Set-Cookie"]) == (418, True)
    assert "no-store" in refused.headers["Cache-Control"]


def test_the_deny_page_says_who_is_signed_in(server):
    web = Web(server, mount="/shop", on_deny_redirect_to="/denied", deny_page=True)
    page = web.visitor("bob").open(f"{web.url}/admin")
    assert (page.url.path, "signed in as <b>bob</b>" in page.text) == ("/shop/denied", True)
    assert f'action="{web.url}/auth/sign-out"' in page.text
    assert link_on(web.visitor().open(page.url)) == f"{web.url}/auth/sign-in"


def test_an_app_with_its_own_login_names_it(server):
    server.pdp.add_user("<i>")
    keys = {"on_deny_redirect_to": "/denied", "deny_page": True, "sign_in_url": "/login?a=1&b=2"}
    site = Wsgi(server.config(**keys), server)
    anonymous, named = (
        site.get("/denied?reason=no_token", token).body for token in (None, server.token("<i>"))
    )
    assert b'href="/login?a=1&amp;b=2">Sign in<' in anonymous
    assert (b"<b>&lt;i&gt;</b>" in named, b"another account</a>" in named) == (True, True)


def test_a_dry_run_sends_nobody_away_and_still_signs_in(server):
    web = Web(server, dry_run=True)
    visitor = web.visitor()
    assert (visitor.send("GET", f"{APP}/admin").status_code, visitor.cookies) == (200, {})
    assert visitor.send("GET", f"{APP}/auth/callback").status_code == 400
    visitor.sign_in(f"{APP}/auth/sign-in", "bob")
    assert web.site.context.claims["preferred_username"] == "bob"


@pytest.mark.parametrize(
    ("sign_in", "keys", "words"),
    [
        ({"secret": "too short"}, {}, "at least 32 characters"),
        ({"secret": [COOKIE_SECRET, "too short"]}, {}, r"secret\[1\]: must have at least"),
        ({"secret": []}, {}, "at least one 'secret'"),
        ({"base_url": "app.example.org"}, {}, "must be a URL"),
        ({"base_url": f"{APP}/?a=1"}, {}, "a query"),
        ({"base_url": f"{APP}/a;Domain=example.org"}, {}, "a cookie cannot"),
        ({"path": "/auth/*"}, {}, "one path"),
        ({"scopes": "email profile"}, {}, "as a list"),
        ({}, {"bearer_only": True}, "'bearer-only' forbids"),
        ({}, {"sign_in_url": "/login"}, "its own login"),
    ],
)
def test_a_bad_config_is_an_error(server, sign_in, keys, words):
    with pytest.raises(ConfigError, match=words) as raised:
        Web(server, sign_in=sign_in, **keys)
    assert "too short" not in str(raised.value)


def test_without_the_new_keys_the_deny_page_verifies_no_token(server):
    site = Wsgi(server.config(on_deny_redirect_to="/denied", deny_page=True), server)
    assert (site.get("/denied", server.token("bob")).status, server.calls) == (403, [])
