"""A session's life: renewal, outages, logouts, cross-site requests and secrets."""

import random
import re

import anyio
import fastapi
import pytest

from pep_middleware import asgi
from pep_middleware.pdp.internal import backend_of
from tests.enforcer.sign_in.web import APP, COOKIE_SECRET, OWN, PATHS, Realm, Web, asked_of_keycloak
from tests.support.app_calls import RequestSpec, call, call_asgi, exchange
from tests.support.concurrency import in_threads
from tests.support.proxy_headers import PROXY_CACHING
from tests.support.signing import EVENTS, post_logout
from tests.support.sites import Asgi, Wsgi, django_app
from tests.support.visitor import FETCH, NAVIGATION, target_of

NOTE = f"{APP}/notes/1"
SYNC = {"policy_sync": {"verify": False, "max-age": -1}}


def as_spec(visitor, method="GET", **headers):
    return RequestSpec(method, "/notes/1", headers={"Cookie": visitor.header_for(NOTE), **headers})


def test_parallel_requests_renew_once(server, web):
    spec = as_spec(web.visitor("bob"))
    server.advance(400)
    assert in_threads(web.site, [spec] * 8, server, "decision") == [200] * 8
    assert len(server.grants("refresh_token")) == 1


def test_parallel_tasks_renew_once(server):
    web = Web(server, Asgi)
    spec, answers = as_spec(web.visitor("bob")), []
    server.advance(400)

    async def one():
        answers.append(await call_asgi(web.site.app, spec))

    async def main():
        async with anyio.create_task_group() as tasks:
            for _ in range(8):
                tasks.start_soon(one)

    anyio.run(main)
    assert [(each.status, "Set-Cookie" in each.headers) for each in answers] == [(200, True)] * 8
    assert len(server.grants("refresh_token")) == 1


def test_a_late_request_with_an_old_cookie_gets_the_newest_session():
    server = Realm(accessTokenLifespan=40)
    web = Web(server)
    bob = web.visitor("bob")
    old = as_spec(bob)
    for _ in range(2):
        server.advance(35)
        bob.open(NOTE)
    newest = web.site.context.token
    assert (web.site.call(old).status, web.site.context.token) == (200, newest)
    assert len(server.grants("refresh_token")) == 2
    server.advance(120)
    web.site.call(old)
    assert server.grants("refresh_token")[2].form == server.grants("refresh_token")[0].form


def test_a_response_that_sets_the_cookie_is_never_cacheable(server, framework):
    web = Web(server)
    spec = as_spec(web.visitor("bob"))
    caching = dict.fromkeys(("Cache-Control", "Expires", *PROXY_CACHING), "max-age=600")

    def respond(*_):
        response = framework.response("", 200)
        for name, value in caching.items():
            response.headers[name] = value
        response.set_cookie("theme", "dark")
        return response

    config = server.config(*PATHS, sign_in={"base-url": APP, "secret": COOKIE_SECRET})
    if "Django" in framework.__name__:
        app = django_app({"notes/1": respond}, {"config": config, "pdp": server}, is_async=framework.is_async)
    else:
        app = (Asgi if framework.is_async else Wsgi)(config, server).app
        app.app = respond()
    assert call(app, spec, is_async=framework.is_async).headers["Cache-Control"] == "max-age=600"
    server.advance(290)
    headers = call(app, spec, is_async=framework.is_async).headers
    assert [name for name in caching if name in headers] == ["Cache-Control"]
    assert headers.getlist("Cache-Control") == ["private, no-store"]
    assert len(headers.getlist("Set-Cookie")) == 2


def test_while_keycloak_is_down_a_session_lasts_until_its_token_ends(server):
    server.api.set_policy("Ours", "client", clients=["api"])
    server.add("Notes2", to=["Ours"])
    web = Web(server, Wsgi, {"path": "/local", "name": "Notes2"}, **SYNC)
    bob = web.visitor("bob")
    cookies = dict(bob.cookies)
    with server.pdp.outage():
        server.advance(280)
        assert [bob.open(f"{APP}/local").status_code for _ in range(3)] == [200] * 3
        assert len(server.grants("refresh_token")) == 1
        server.advance(20)
        assert [bob.open(url).status_code for url in (f"{APP}/local", APP)] == [503, 200]
    assert bob.cookies == cookies
    server.advance(60)
    assert bob.send("GET", NOTE).status_code == 200


@pytest.mark.parametrize("seconds", [6, 290, 2000])
def test_a_session_that_has_ended_signs_in_again(server, web, seconds):
    bob = web.visitor("bob")
    spec = as_spec(bob)
    server.pdp.logout("bob")
    server.advance(seconds)
    assert web.site.call(spec).status == 401
    assert "code_challenge" in asked_of_keycloak(bob.send("GET", NOTE))
    assert len(server.grants("refresh_token")) == (seconds == 290)
    assert bool(bob.named("session.")) is (seconds == 2000)


def test_a_back_channel_logout_ends_it_at_once(server):
    web = Web(server, backchannel_logout_path="/logout")
    bob = web.visitor("bob")
    claims = {name: web.site.context.claims[name] for name in ("iss", "sid", "iat")}
    token = backend_of(server.pdp).state.issuer.keys.sign(claims | {"typ": "Logout", "events": EVENTS})
    assert post_logout(web.site, token).status == 200
    assert (bob.send("GET", NOTE).status_code, bob.named("session.")) == (302, {})


def test_signing_out_ends_keycloaks_session_and_any_copy_of_the_cookie(server):
    server.api.set_policy("Ours", "client", clients=["api"])
    server.add("Local", to=["Ours"])
    web = Web(server, Wsgi, {"path": "/local", "name": "Local"}, **SYNC)
    bob = web.visitor("bob")
    copy, token = {"Cookie": bob.header_for(NOTE)}, web.site.context.token
    like = server.token("bob")

    def statuses():
        return [
            web.site.get("/local", like).status,
            web.site.get("/local", token).status,
            web.site.get("/local", headers=copy).status,
        ]

    assert statuses() == [200, 200, 200]
    left = bob.send("POST", f"{APP}/auth/sign-out?next=//other.example.org", OWN)
    assert (left.status_code, left.headers["Location"], bob.named("pep")) == (303, f"{APP}/", {})
    assert statuses() == [200, 401, 401]
    assert 'name="password"' in bob.open(NOTE).text


@pytest.mark.parametrize("has_cookie", [False, True])
def test_with_no_session_to_end_keycloaks_own_page_signs_out(server, web, has_cookie):
    bob = web.visitor("bob")
    server.answer("other", 400, {"error": "invalid_grant"})
    for key in () if has_cookie else bob.named("session."):
        del bob.cookies[key]
    asking = bob.follow(bob.send("POST", f"{APP}/auth/sign-out", OWN))
    assert str(bob.submit(asking).url) == f"{APP}/"
    assert 'name="password"' in bob.open(NOTE).text


def test_signing_out_in_an_outage_says_what_is_left(server, web):
    bob = web.visitor("bob")
    server.advance(400)
    with server.pdp.outage():
        page = bob.send("POST", f"{APP}/auth/sign-out", OWN)
    assert (page.status_code, "may still be signed in" in page.text, bob.named("session.")) == (503, True, {})


@pytest.mark.parametrize(
    ("headers", "is_own"),
    [
        (OWN, True),
        ({"Sec-Fetch-Site": "same-origin"}, True),
        ({"Origin": "null", "Sec-Fetch-Site": "same-origin"}, True),
        ({"Referer": f"{APP}/page"}, True),
        ({}, False),
        ({"Origin": "null", "Referer": f"{APP}/page"}, False),
        ({"Origin": "http://app.example.org"}, False),
        ({"Origin": f"{APP}:8443"}, False),
        ({"Origin": f"{APP}.other.example"}, False),
        ({"Origin": "http://inner:8000"}, False),
        ({"Origin": "https://blog.example.org", "Sec-Fetch-Site": "same-origin"}, False),
        ({"Sec-Fetch-Site": "same-site", "Referer": f"{APP}/"}, False),
        ({"Referer": f"{APP}.other.example/"}, False),
    ],
    ids=str,
)
def test_an_unsafe_request_must_come_from_the_app(server, headers, is_own):
    web = Web(server, enable_cors=is_own)
    bob = web.visitor("bob")
    for method in ("POST", "DELETE", "PROPFIND"):
        assert bob.send(method, NOTE, OWN).status_code == 200
        assert bob.send(method, NOTE, headers).status_code == (200 if is_own else 403)
    assert (bob.send("POST", APP, headers).status_code, bool(web.site.context.subject)) == (200, is_own)
    assert bob.send("GET", NOTE, headers).status_code == 200
    left = bob.send("POST", f"{APP}/auth/sign-out", NAVIGATION | headers)
    assert (left.status_code, target_of(left)) == ((200, f"{APP}/") if is_own else (403, None))
    assert bool(bob.named("session.")) is not is_own


def test_a_form_that_a_service_worker_has_remade_has_no_known_origin(web, caplog):
    caplog.set_level("INFO", "pep_middleware")
    bob, remade = web.visitor("bob"), OWN | {"Sec-Fetch-Mode": "same-origin"}
    assert bob.send("POST", NOTE, remade | {"Accept": "text/html"}).status_code == 200  # The app's script.
    assert bob.send("POST", NOTE, remade | {"Accept": "text/html,application/xhtml+xml"}).status_code == 403
    assert "service worker" in caplog.text


def test_a_websocket_must_come_from_the_app_and_can_renew(server):
    web = Web(server)
    bob, app = web.visitor("bob"), fastapi.FastAPI()
    config = server.config(*PATHS, sign_in={"base-url": APP, "secret": COOKIE_SECRET})
    app.add_middleware(asgi.PolicyEnforcerMiddleware, config=config, pdp=server)

    @app.websocket("/notes/1")
    async def chat(socket: fastapi.WebSocket):
        await socket.accept()

    def first_message(path="/notes/1", **headers):
        scope = as_spec(bob, **headers).scope() | {"type": "websocket", "path": path}
        return anyio.run(exchange, app, scope, [{"type": "websocket.connect"}])[0]

    server.advance(290)
    refused = (
        first_message(),
        first_message(Origin="https://blog.example.org"),
        first_message("/auth/sign-in", **OWN),
    )
    assert [each["type"] for each in refused] == ["websocket.close"] * 3
    accepted = first_message(**OWN)
    assert (accepted["type"], b"set-cookie" in dict(accepted["headers"])) == ("websocket.accept", True)


def test_another_worker_takes_the_cookie_and_the_secret_can_be_rotated(server, web):
    new = "another secret that is long enough!"

    def answer(spec, *secrets):
        return Web(server, sign_in={"secret": list(secrets)}).site.call(spec)

    spec = as_spec(web.visitor("bob"))
    assert [answer(spec, *each).status for each in ([COOKIE_SECRET], [new, COOKIE_SECRET], [new])] == [
        200,
        200,
        401,
    ]
    server.advance(290)
    first_part = answer(spec, new, COOKIE_SECRET).headers["Set-Cookie"].partition(";")[0]
    renewed = RequestSpec(
        "GET",
        "/notes/1",
        headers={"Cookie": re.sub(r"\S*session.0=[^;]*", first_part, spec.headers["Cookie"])},
    )
    assert [answer(renewed, each).status for each in (new, COOKIE_SECRET)] == [200, 401]


def test_another_apps_cookie_counts_as_none_even_under_our_name(server, web):
    ours, theirs = web.visitor("bob"), Web(server, mount="/other").visitor("alice")
    ours.cookies |= zip(ours.named("session."), theirs.named("session.").values(), strict=True)
    assert ours.send("GET", NOTE, FETCH).json()["reason"] == "no_token"


@pytest.mark.parametrize(("roles", "parts"), [(0, 1), (130, 2), (330, 4), (700, 0)])
def test_a_large_token_is_split_and_its_old_parts_are_deleted(server, web, roles, parts, caplog):
    rng, visitor = random.Random(1), web.visitor()
    server.pdp.add_user("carol", password="carol", roles=[rng.randbytes(20).hex() for _ in range(roles)])
    page = visitor.sign_in(f"{APP}/auth/sign-in", "carol")
    assert (len(visitor.named("session.").keys() - visitor.named(".id")), "too large" in page.text) == (
        parts,
        not parts,
    )
    assert ("many servers refuse" in caplog.text) is (parts == 4)
    assert ("proxy_buffer_size" in caplog.text) is (parts > 1)
    if parts:
        assert len(web.site.context.claims.get("realm_access", {}).get("roles", ())) >= roles
    server.pdp.logout("carol")
    visitor.sign_in(f"{APP}/auth/sign-in", "bob")
    assert len(visitor.named("session.")) == 2


def test_with_no_refresh_token_the_session_ends_with_its_token(server, web):
    backend_of(server.pdp).state.realm.clients["api"].attributes["use.refresh.tokens"] = "false"
    bob = web.visitor("bob")
    server.advance(299)
    assert bob.send("GET", NOTE).status_code == 200
    server.advance(1)
    assert (bob.send("GET", NOTE).status_code, server.grants("refresh_token")) == (302, [])


def test_a_session_whose_token_has_ended_is_not_spared_a_renewal(server, web):
    bob = web.visitor("bob")
    server.advance(299)
    with server.pdp.outage():
        bob.open(APP)
    server.advance(1.5)
    bob.open(APP)
    assert "session.0" in bob.history[-1].headers["Set-Cookie"]


def test_a_signed_out_token_takes_no_decision_over_from_a_like_one(server):
    server.api.set_policy("Ours", "client", clients=["api"])
    server.add("Local", to=["Ours"])
    web = Web(server, Wsgi, {"path": "/local", "name": "Local"}, **SYNC)
    visitors, tokens = zip(*((web.visitor("bob"), web.site.context.token) for _ in range(2)), strict=True)
    visitors[1].send("POST", f"{APP}/auth/sign-out", OWN)
    assert [web.site.get("/local", token).status for token in tokens] == [200, 401]


def test_with_cors_another_origin_reads_only_if_the_token_allows_it(server):
    web = Web(server, enable_cors=True)
    bob, other = web.visitor("bob"), {"Origin": "https://blog.example.org"}
    assert bob.send("GET", NOTE, other).json()["reason"] == "origin_not_allowed"
    assert "Vary" not in bob.send("GET", NOTE, {"Authorization": f"Bearer {server.token('bob')}"}).headers


def test_a_refused_sign_out_offers_the_button(web):
    assert (
        'action="https://app.example.org/auth/sign-out"'
        in web.visitor("bob").send("POST", f"{APP}/auth/sign-out").text
    )


def test_the_session_comes_before_the_token_hook(server):
    web = Web(server, keywords={"token_source": lambda request: request.query.get("token")})
    bob, url = web.visitor("bob"), f"{APP}/admin?token={server.token('alice')}"
    assert [each.send("GET", url, FETCH).status_code for each in (bob, web.visitor())] == [403, 200]


@pytest.mark.parametrize("next_user", [None, "alice"])
def test_a_slow_response_brings_no_signed_out_session_back(server, web, next_user):
    bob, other_worker = web.visitor("bob"), Web(server)
    server.advance(290)
    slow = other_worker.site.call(as_spec(bob))
    bob.send("POST", f"{APP}/auth/sign-out", OWN)
    if next_user:
        bob.sign_in(NOTE, next_user)
    name, _, value = slow.headers["Set-Cookie"].partition(";")[0].partition("=")
    bob.cookies["app.example.org", "/", name] = value
    assert other_worker.site.call(as_spec(bob)).problem["reason"] == "no_token"


def test_signing_out_with_an_expired_token_ends_its_renewal_too(server, web):
    bob = web.visitor("bob")
    server.advance(400)
    copy = as_spec(bob)
    assert web.site.call(copy).status == 200
    bob.send("POST", f"{APP}/auth/sign-out", OWN)
    assert web.site.call(copy).status == 401
