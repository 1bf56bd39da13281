"""The ASGI connections that are not HTTP requests."""

from contextlib import asynccontextmanager

import anyio
import fastapi
import pytest

from pep_middleware import asgi, authorization_context
from tests.support.app_calls import RequestSpec, answer_in, exchange
from tests.support.fake_keycloak import public, rule

CONNECT = {"type": "websocket.connect"}


@pytest.fixture
def connect(server, loop):
    server.add("Chat", "/ws/*", scopes=["read", "write"], to={"read": ["alice"], "write": ["bob"]})

    def connect(target, token=None, headers=(), *, can_deny=True, keys=None, claims=None, **keywords):
        app = fastapi.FastAPI()

        @app.websocket("/{rest:path}")
        async def chat(socket: fastapi.WebSocket, authz=fastapi.Depends(authorization_context)):  # noqa: B008
            await socket.accept()
            await socket.send_text(f"{authz.claims.get('preferred_username')}: {await socket.receive_text()}")

        rules = rule("/ws/*", GET=["read"], POST=["write"], claims=claims), public("/open")
        config = server.config(*rules, **keys or {})
        app.add_middleware(asgi.PolicyEnforcerMiddleware, config=config, pdp=server, **keywords)
        scope = RequestSpec("GET", target, token, list(headers)).scope() | {
            "type": "websocket",
            "scheme": "ws",
        }
        del scope["method"]
        if can_deny:
            scope["extensions"] = {"websocket.http.response": {}}
        incoming = [CONNECT, {"type": "websocket.receive", "text": "hello"}]
        return anyio.run(exchange, app, scope, incoming, backend=loop)

    return connect


def said(messages):
    assert messages[0]["type"] == "websocket.accept"
    return messages[1]["text"]


def denial(messages):
    assert [message["type"] for message in messages] == [
        "websocket.http.response.start",
        "websocket.http.response.body",
    ]
    return answer_in(messages)


def test_a_handshake_is_decided_as_a_get(server, connect):
    assert said(connect("/ws/room", server.token("alice"))) == "alice: hello"
    assert denial(connect("/ws/room", server.token("bob"))).status == 403
    assert said(connect("/open")) == "None: hello"


def test_a_refusal_is_the_usual_answer_where_the_server_can_send_one(server, connect):
    answer = denial(connect("/ws/room"))
    assert (answer.status, answer.challenge) == (401, 'Bearer realm="shop"')
    assert answer.problem["reason"] == "no_token"
    assert denial(connect("/open/../ws/room")).status == 400
    assert "ticket=" in denial(connect("/ws/room", keys={"user_managed_access": {}})).challenge
    with server.pdp.outage():
        assert denial(connect("/ws/room", server.token("alice"))).status == 503


@pytest.mark.parametrize("keywords", [{}, {"on_deny": lambda *_: fastapi.Response("no", 418)}])
def test_elsewhere_it_is_closed_before_it_is_accepted(server, connect, keywords):
    for token in (None, "junk", server.token("bob")):
        assert connect("/ws/room", token, can_deny=False, **keywords) == [
            {"type": "websocket.close", "code": 1008}
        ]


def test_on_deny_replaces_the_denial(connect):
    answer = denial(connect("/ws/room", on_deny=lambda *_: fastapi.Response("no", 418)))
    assert (answer.status, answer.body) == (418, b"no")


def test_a_browsers_token_counts_only_from_a_source_that_was_chosen(server, connect):
    alice = server.token("alice")
    cookie, target = [("Cookie", f"access_token={alice}")], f"/ws/room?access_token={alice}"
    assert denial(connect(target, headers=cookie)).status == 401
    from_cookie = connect("/ws/room", headers=cookie, keys={"token_sources": [{"cookie": "access_token"}]})
    from_query = connect(target, token_source=lambda request: request.query.get("access_token"))
    assert said(from_cookie) == said(from_query) == "alice: hello"


def test_the_deny_page_opens_no_socket(connect):
    assert denial(connect("/ws/denied", keys={"on_deny_redirect_to": "/ws/denied"})).status == 401


def test_a_claim_on_the_body_takes_no_message_from_the_app(server, connect):
    claims = {"body": "{request.body}", "room": "{request.parameter['room']}"}
    assert said(connect("/ws/x?room=7", server.token("alice"), claims=claims)) == "alice: hello"
    assert server.made("decision")[-1].pushed == {"room": ["7"]}


@pytest.mark.parametrize("per_tenant", [False, True])
def test_lifespan_events_pass_through_without_a_call(server, loop, per_tenant):
    events = []

    @asynccontextmanager
    async def lifespan(_):
        events.append("up")
        yield {"pool": 1}
        events.append("down")

    app = fastapi.FastAPI(lifespan=lifespan)
    config = (lambda _: events.append("asked for a tenant")) if per_tenant else server.config()
    app.add_middleware(asgi.PolicyEnforcerMiddleware, config=config, pdp=server)
    scope, incoming = (
        {"type": "lifespan", "state": {}},
        [{"type": "lifespan.startup"}, {"type": "lifespan.shutdown"}],
    )
    sent = anyio.run(exchange, app, scope, incoming, backend=loop)
    assert sent == [{"type": "lifespan.startup.complete"}, {"type": "lifespan.shutdown.complete"}]
    assert (events, scope["state"], server.calls) == (["up", "down"], {"pool": 1}, [])
