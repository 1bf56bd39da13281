"""A WebSocket or an event stream ends with its access. Nothing else that is under way does."""

import contextlib

import anyio
import fastapi
import flask
import pytest
from django.http import StreamingHttpResponse
from fastapi.responses import StreamingResponse

from pep_middleware import asgi, authorization_context, wsgi
from tests.support.app_calls import RequestSpec, call, exchange
from tests.support.fake_keycloak import public, rule
from tests.support.sites import django_app

EVENTS = "text/event-stream; charset=utf-8"
PATHS = rule("/feed", "Feed"), public("/open")
CHUNKS = 30

WITHDRAWALS = {
    "the token expires": lambda server: server.advance(306),
    "the user signs out": lambda server: (server.pdp.logout("alice"), server.advance(10)),
    "the policy changes": lambda server: (
        server.api.set_policy("alice", "user", users=["bob"]),
        server.advance(5),
    ),
}


@pytest.fixture(autouse=True)
def feed(server, monkeypatch):
    server.add("Feed", to=["alice"])
    server.scheduler.is_on = True
    for module in ("watch", "asgi"):
        monkeypatch.setattr(f"pep_middleware.enforcer.connections.{module}.INTERVAL_SECONDS", 0.0)


def events(meanwhile):
    for number in range(CHUNKS):
        if number == 3:
            meanwhile()
        yield b"."


async def async_events(meanwhile):
    for chunk in events(meanwhile):
        await anyio.sleep(0.002)
        yield chunk


def on_flask(keywords, meanwhile, media_type):
    app = flask.Flask(__name__)
    app.route("/<path>", methods=["GET", "POST"])(
        lambda path: flask.Response(events(meanwhile), content_type=media_type)
    )
    return wsgi.PolicyEnforcerMiddleware(app, **keywords), False


def on_a_generator(keywords, meanwhile, media_type):
    def app(environ, start_response):
        start_response("200 OK", [("Content-Type", media_type)])
        yield from events(meanwhile)

    return wsgi.PolicyEnforcerMiddleware(app, **keywords), False


def on_fastapi(keywords, meanwhile, media_type):
    app = fastapi.FastAPI()
    app.add_api_route(
        "/{path}",
        lambda: StreamingResponse(async_events(meanwhile), media_type=media_type),
        methods=["GET", "POST"],
    )
    app.add_middleware(asgi.PolicyEnforcerMiddleware, **keywords)
    return app, True


def on_django(is_async):
    def build(keywords, meanwhile, media_type):
        def view(request, path):
            return StreamingHttpResponse(
                (async_events if is_async else events)(meanwhile), content_type=media_type
            )

        return django_app({"<path>": view}, keywords, is_async=is_async), is_async

    return build


@pytest.fixture(params=[on_flask, on_a_generator, on_fastapi, on_django(False), on_django(True)])
def received(request, server):
    """How many chunks of a stream arrive, if something happens after the third."""

    def stream(meanwhile, method="GET", path="/feed", media_type=EVENTS, **keys):
        keywords = {"config": server.config(*PATHS, **keys), "pdp": server}
        app, is_async = request.param(keywords, lambda: meanwhile(server), media_type)
        answer = call(app, RequestSpec(method, path, server.token("alice")), is_async=is_async)
        assert answer.status == 200
        return len(answer.body)

    return stream


@pytest.mark.parametrize("withdrawal", WITHDRAWALS)
def test_an_event_stream_is_closed(received, withdrawal):
    assert 3 <= received(WITHDRAWALS[withdrawal]) < CHUNKS


@pytest.mark.parametrize(
    "case",
    [
        {"media_type": "text/csv"},
        {"method": "POST"},
        {"path": "/open"},
        {"dry_run": True},
        {"close_connections": False},
    ],
    ids=str,
)
def test_what_is_not_closed(received, case):
    assert received(WITHDRAWALS["the token expires"], **case) == CHUNKS


def test_an_outage_closes_nothing(received):
    def outage(server):
        for kind in ("decision", "lookup", "introspection", "own token"):
            server.answer(kind, 500)
        server.advance(20)

    assert received(outage) == CHUNKS


def test_a_claim_provider_that_fails_hides_no_logout(server):
    known = {"alice": {"team": ["red"]}}
    config = server.config(*PATHS, claim_information_point={"teams": {}})
    keywords = {"config": config, "pdp": server, "claim_providers": {"teams": lambda *_: known["alice"]}}

    def delete_alice():
        known.clear()
        server.pdp.logout("alice")

    app, _ = on_a_generator(keywords, delete_alice, EVENTS)
    assert len(call(app, RequestSpec("GET", "/feed", server.token("alice")), is_async=False).body) == 3


@pytest.mark.parametrize("withdrawal", WITHDRAWALS)
@pytest.mark.parametrize("by_handler", [None, "before it opens", "after it opens"])
def test_a_silent_websocket_is_closed(server, loop, withdrawal, by_handler, records):
    server.add("Other", to=["alice", "bob"])
    app, sent = fastapi.FastAPI(), []
    path = rule("/feed", GET={"scopes_enforcement_mode": "DISABLED"}) if by_handler else PATHS[0]
    app.add_middleware(asgi.PolicyEnforcerMiddleware, config=server.config(path), pdp=server)

    @app.websocket("/feed")
    async def feed(socket: fastapi.WebSocket):
        authz = authorization_context(socket)
        if by_handler == "before it opens":
            await authz.arequire("Feed")
            for _ in range(40):
                await authz.arequire("Other")
        await socket.accept()
        if by_handler == "after it opens":
            await authz.arequire("Feed")
        WITHDRAWALS[withdrawal](server)
        with anyio.fail_after(20):
            while not any("closed" in each.getMessage() for each in records()):
                await anyio.sleep(0.001)
        await anyio.sleep(0.01)
        with contextlib.suppress(fastapi.WebSocketDisconnect):
            await socket.send_text("too late")

    scope = RequestSpec("GET", "/feed", server.token("alice")).scope() | {"type": "websocket"}
    sent = anyio.run(exchange, app, scope, [{"type": "websocket.connect"}], backend=loop)
    assert sent[1:] == [{"type": "websocket.close", "code": 1008}]


def test_a_closed_stream_ends_quietly_and_its_record_names_the_question(server):
    decisions, ended = [], []

    async def app(scope, receive, send):
        await authorization_context(scope).arequire("Feed")
        headers = [(b"content-type", EVENTS.encode())]
        await send({"type": "http.response.start", "status": 200, "headers": headers})
        WITHDRAWALS["the policy changes"](server)
        with anyio.fail_after(20):
            while decisions[-1].allowed:
                await anyio.sleep(0.001)
        await anyio.sleep(0.05)
        await send({"type": "http.response.body"})  # As Starlette's BaseHTTPMiddleware does.
        ended.append(True)

    async def note(_, decision):
        decisions.append(decision)

    config = server.config(rule("/feed", GET={"scopes_enforcement_mode": "DISABLED"}))
    guarded = asgi.PolicyEnforcerMiddleware(app, config, pdp=server, on_decision=note)
    sent = anyio.run(exchange, guarded, RequestSpec("GET", "/feed", server.token("alice")).scope(), [])
    assert (len(sent), ended) == (2, [True])
    closing = decisions[-1]
    assert (closing.question, closing.resources) == ("require", ("Feed",))
