"""Bodies stay streams unless a claim needs them, and the app always gets all of them."""

import io
import json

import anyio
import fastapi
import flask
import pytest
from django.http import HttpResponse, StreamingHttpResponse
from fastapi.responses import StreamingResponse

from pep_middleware import asgi, wsgi
from tests.support.app_calls import RequestSpec, answer_in, call_wsgi, exchange
from tests.support.fake_keycloak import rule
from tests.support.sites import Asgi, Django, Flask, Wsgi, django_app

BODY_LIMIT = 4 * 1024 * 1024
JSON = {"Content-Type": "application/json"}
FORM = {"Content-Type": "application/x-www-form-urlencoded"}
MULTIPART = {"Content-Type": "multipart/form-data; boundary=b"}

NOT_READING = {
    "no claims": {},
    "claims from elsewhere": {"h": "{request.header['h']}", "q": "{request.parameter['q']}"},
}
READING = {"id": "{request.body['/id']}"}


@pytest.fixture
def alice(server):
    server.add("All", "/*", to=["alice"])
    return server.token("alice")


def keywords(server, claims=None, **keys):
    return {"config": server.config(rule("/*", claims=claims), **keys), "pdp": server}


def site_for(kind, server, claims):
    return kind(keywords(server, claims)["config"], server)


@pytest.mark.parametrize("claims", NOT_READING)
def test_wsgi_hands_on_the_input_unread_and_the_response_untouched(server, alice, claims):
    environ, response = RequestSpec("POST", "/", alice, JSON, [b"a", b"b"]).environ(), iter([b"x"])
    stream = environ["wsgi.input"]
    app = wsgi.PolicyEnforcerMiddleware(lambda *_: response, **keywords(server, NOT_READING[claims]))
    assert app(environ, None) is response
    assert environ["wsgi.input"] is stream
    assert stream.tell() == 0


@pytest.mark.parametrize("claims", NOT_READING)
def test_asgi_answers_each_chunk_before_the_next_is_read(server, alice, claims, loop):
    events = []

    async def echo(scope, receive, send):
        await send({"type": "http.response.start", "status": 200, "headers": []})
        for _ in range(3):
            await send({"type": "http.response.body", "body": (await receive())["body"], "more_body": True})

    async def receive():
        events.append("in")
        return {"type": "http.request", "body": b"x", "more_body": True}

    async def send(message):
        events.append("out" if "body" in message else message["status"])

    app = asgi.PolicyEnforcerMiddleware(echo, **keywords(server, NOT_READING[claims]))
    anyio.run(app, RequestSpec("POST", "/", alice, JSON, [b""]).scope(), receive, send, backend=loop)
    assert events == [200, "in", "out", "in", "out", "in", "out"]


@pytest.mark.parametrize("name", ["Flask", "Django", "FastAPI", "async Django"])
def test_a_streamed_response_leaves_piece_by_piece(server, alice, name):
    events, options = [], keywords(server, READING)
    spec = RequestSpec("POST", "/", alice, JSON, b"{}")

    def pieces():
        for piece in (b"1", b"2"):
            events.append("made")
            yield piece

    async def async_pieces():
        for piece in pieces():
            yield piece

    async def async_view(request: fastapi.Request):
        return (StreamingResponse if name == "FastAPI" else StreamingHttpResponse)(async_pieces())

    if name == "Flask":
        app = flask.Flask(__name__)
        app.post("/")(pieces)
        app = wsgi.PolicyEnforcerMiddleware(app, **options)
    elif name == "Django":
        app = django_app({"": lambda _: StreamingHttpResponse(pieces())}, options, is_async=False)
    elif name == "FastAPI":
        app = fastapi.FastAPI()
        app.post("/")(async_view)
        app.add_middleware(asgi.PolicyEnforcerMiddleware, **options)
    else:
        app = django_app({"": async_view}, options, is_async=True)

    async def watched(scope, receive, send):
        async def note(message):
            events.extend(filter(None, [message.get("body")]))

        await app(scope, receive, note)

    if name in ("Flask", "Django"):
        for piece in app(spec.environ(), lambda *_: None):
            events.append(piece)
    else:
        anyio.run(exchange, watched, spec.scope(), [{"type": "http.request", "body": b"{}"}])
    assert events == ["made", b"1", "made", b"2"]


def test_django_leaves_the_body_unread(server, alice):
    environ = RequestSpec("POST", "/", alice, JSON, b"x" * 100).environ()
    views = {"": lambda _: HttpResponse(str(environ["wsgi.input"].tell()))}
    app = django_app(views, keywords(server, NOT_READING["claims from elsewhere"]), is_async=False)
    assert call_wsgi(app, environ).body == b"0"


@pytest.mark.parametrize("chunked", [False, True], ids=["whole", "chunked"])
def test_a_body_that_a_claim_reads_reaches_the_app_whole(server, alice, framework, chunked):
    body = json.dumps({"filler": "é" * 600_000, "id": 7}, ensure_ascii=False).encode()
    sent = [body[:13], b"", body[13:70_000], body[70_000:]] if chunked else body
    site = site_for(framework, server, READING)
    assert site.post("/", alice, headers=JSON, body=sent).status == 200
    # Django under WSGI cannot read a body that has no length. The policy must not see more than the view.
    is_lost = chunked and framework is Django
    assert site.served[-1].body == (b"" if is_lost else body)
    assert server.made("decision")[-1].pushed == ({} if is_lost else {"id": ["7"]})


def multipart(*parts):
    heads = [
        f"--b\r\nContent-Disposition: form-data; name={head}\r\n\r\n{value}\r\n" for head, value in parts
    ]
    return ("".join(heads) + "--b--\r\n").encode()


@pytest.mark.parametrize(
    ("headers", "body"),
    [(FORM, b"a=1&id=%C3%A9+7"), (MULTIPART, multipart(('"id"', "é 7"), ('"f"; filename="f"', "data")))],
    ids=["urlencoded", "multipart"],
)
def test_a_form_is_still_parsed_by_the_app(server, alice, headers, body):
    options = keywords(server, {"id": "{request.parameter['id']}"})
    in_flask, in_fastapi = flask.Flask(__name__), fastapi.FastAPI()
    in_flask.post("/")(lambda: flask.request.form["id"])

    @in_fastapi.post("/")
    def form(id: str = fastapi.Form()):
        return fastapi.Response(id)

    spec, views = (
        RequestSpec("POST", "/", alice, headers, body),
        {"": lambda request: HttpResponse(request.POST["id"])},
    )
    answers = [
        call_wsgi(app, spec.environ())
        for app in (
            wsgi.PolicyEnforcerMiddleware(in_flask, **options),
            django_app(views, options, is_async=False),
        )
    ] + [
        answer_in(anyio.run(exchange, app, spec.scope(), [{"type": "http.request", "body": body}]))
        for app in (
            asgi.PolicyEnforcerMiddleware(in_fastapi, **options),
            django_app(views, options, is_async=True),
        )
    ]
    assert [answer.body.decode() for answer in answers] == ["é 7"] * 4
    assert [call.pushed for call in server.made("decision")] == [{"id": ["é 7"]}] * 4


@pytest.mark.parametrize("chunked", [False, True], ids=["whole", "chunked"])
def test_the_limit_on_a_body_applies_only_where_it_is_read(server, alice, driver, chunked):
    def status(claims, size):
        body = b'{"id": 7}'.ljust(size)
        return (
            site_for(driver, server, claims)
            .post("/", alice, body=[body[:9], body[9:]] if chunked else body)
            .status
        )

    assert status(READING, BODY_LIMIT) == 200
    assert status(READING, BODY_LIMIT + 1) == 413
    assert status(None, BODY_LIMIT + 1) == 200


def test_a_body_over_the_limit_gets_413_in_every_framework(server, alice, framework):
    assert site_for(framework, server, READING).post("/", alice, body=bytes(BODY_LIMIT + 1)).status == 413


def test_a_body_without_end_is_not_read_past_the_limit(server, alice):
    spec, chunk = RequestSpec("POST", "/", alice, JSON, [bytes(3 * BODY_LIMIT)]), bytes(BODY_LIMIT // 4)
    environ = spec.environ()
    stream = environ["wsgi.input"]
    assert call_wsgi(site_for(Flask, server, READING).app, environ).status == 413
    assert stream.tell() < 2 * BODY_LIMIT
    incoming = iter([{"type": "http.request", "body": chunk, "more_body": True}] * 12)
    sent = anyio.run(exchange, site_for(Asgi, server, READING).app, spec.scope(), incoming)
    assert answer_in(sent).status == 413
    assert len(list(incoming)) >= 4


def test_no_body_is_read_for_a_caller_without_a_valid_token(server, alice):
    for token in (None, "junk"):
        environ = RequestSpec("POST", "/", token, JSON, b'{"id": 7}').environ()
        assert call_wsgi(site_for(Wsgi, server, READING).app, environ).status == 401
        assert environ["wsgi.input"].tell() == 0


def test_a_body_that_is_cut_short_is_not_decided(server, alice):
    class Broken(io.RawIOBase):
        def readinto(self, _):
            raise ConnectionResetError

    spec = RequestSpec("POST", "/", alice, FORM | {"Content-Length": "20"}, b"id=7")
    claims = {"id": "{request.parameter['id']}"}
    assert call_wsgi(site_for(Flask, server, claims).app, spec.environ()).status == 400
    for kind in (Flask, Django):
        assert (
            call_wsgi(site_for(kind, server, claims).app, spec.environ() | {"wsgi.input": Broken()}).status
            == 400
        )
    incoming = [{"type": "http.request", "body": b"id=7", "more_body": True}, {"type": "http.disconnect"}]
    assert (
        answer_in(anyio.run(exchange, site_for(Asgi, server, claims).app, spec.scope(), incoming)).status
        == 400
    )
    assert server.made("decision") == []


def test_the_app_still_learns_of_a_disconnect_after_the_body_was_read(server, alice):
    received = []

    async def app(scope, receive, send):
        received.extend([await receive(), await receive()])

    incoming = [{"type": "http.request", "body": b"{}"}, {"type": "http.disconnect"}]
    protected = asgi.PolicyEnforcerMiddleware(app, **keywords(server, READING))
    anyio.run(exchange, protected, RequestSpec("POST", "/", alice, JSON, b"{}").scope(), incoming)
    assert [(message["type"], message.get("body")) for message in received] == [
        ("http.request", b"{}"),
        ("http.disconnect", None),
    ]
