"""Headers, validators and server interfaces, as ways round the filter."""

import json

import anyio
import pytest

from pep_middleware import asgi, wsgi
from tests.attributes.sites import FastApi, Flask, Reply, Wsgi
from tests.support.app_calls import RequestSpec, answer_in, call_wsgi, exchange
from tests.support.attribute_rules import (
    ACCOUNT,
    ALL_BUT_SECRETS,
    EVERYTHING,
    SECRET,
    VISIBLE,
    config,
    public,
)
from tests.support.proxy_headers import PROXY_CACHING

RULES = config(ALL_BUT_SECRETS)
TEXT = json.dumps(ACCOUNT).encode()
DATE = "Wed, 01 Jan 2025 00:00:00 GMT"
VALIDATORS = {"ETag": '"of-the-whole"', "Last-Modified": DATE, "Content-Digest": "sha-256=:AAAA:"}
START = {"type": "http.response.start", "status": 200, "headers": [(b"content-type", b"application/json")]}
REQUEST = {"type": "http.request"}


def test_no_header_depends_on_what_is_hidden(framework):
    site = framework(RULES)

    def observe(record, version):
        site.reply = Reply.of(
            record,
            headers={
                name: text.replace("A", version).replace("of", version).replace("2025", f"202{version}")
                for name, text in VALIDATORS.items()
            },
        )
        answers = [site.send(method) for method in ("GET", "HEAD")]
        return [
            (each.status, [pair for pair in each.headers if pair[0].lower() != "date"], each.body)
            for each in answers
        ]

    assert observe(ACCOUNT, "1") == observe(ACCOUNT | {"password": "a much longer one"}, "2")
    assert observe(ACCOUNT, "1") != observe(ACCOUNT | {"title": "Reenigne"}, "1")


def test_head_states_the_filtered_length_or_none(framework):
    site = framework(RULES)
    head = site.send("HEAD")
    assert head.status == 200
    assert head.headers.get("Content-Length") == (None if framework is Flask else str(len(site.get().body)))


def test_if_none_match_is_answered_for_what_is_left(framework):
    site = framework(RULES)
    site.reply = Reply.of(ACCOUNT, headers=VALIDATORS)
    tag = site.get().headers["ETag"]
    for guess in ({"If-None-Match": VALIDATORS["ETag"]}, {"If-Modified-Since": DATE}):
        assert site.read(headers=guess) == VISIBLE
        assert not {*map(str.lower, guess)} & site.seen[-1].headers.keys()
    unchanged = site.get(headers={"If-None-Match": f'"other", W/{tag}'})
    assert (unchanged.status, unchanged.body, unchanged.headers["ETag"]) == (304, b"", tag)
    site.reply = Reply.of(ACCOUNT | {"title": "Manager"}, headers=VALIDATORS)
    assert site.read(headers={"If-None-Match": tag})["title"] == "Manager"


@pytest.mark.parametrize("framework", [Wsgi, FastApi])
def test_middleware_outside_gets_the_request_headers_back(framework):
    site, spec = framework(RULES), RequestSpec("GET", "/accounts/alice", headers={"If-None-Match": '"tag"'})
    seen = []
    if site.is_async:
        scope, incoming = spec.scope(), iter([REQUEST])

        async def receive():
            return next(incoming, None) or await anyio.sleep_forever()

        async def send(_):
            seen.append(dict(scope["headers"]).get(b"if-none-match", b"").decode())

        anyio.run(site.app, scope, receive, send)
    else:
        environ = spec.environ()
        site.app(environ, lambda *_: seen.append(environ.get("HTTP_IF_NONE_MATCH")))
    assert seen[0] == '"tag"'


def test_conditions_that_would_confirm_a_guess_are_refused(framework):
    site = framework(config(ALL_BUT_SECRETS, put="merge"))
    for method, name in [
        ("GET", "If-Match"),
        ("PUT", "If-Match"),
        ("DELETE", "If-Unmodified-Since"),
        ("PUT", "If-None-Match"),
    ]:
        status, reason, detail = site.refusal(method, document={"title": "x"}, headers={name: '"guess"'})
        assert (status, reason, detail.split()[0]) == (412, "precondition_refused", name)
    assert site.denied("PUT", document={"title": "x"}, headers={"If-Match": "*"}) is None
    assert site.seen[-1].headers["if-match"] == "*"


def test_a_caller_who_sees_everything_keeps_the_apps_validators(framework):
    site = framework(config(EVERYTHING))
    site.reply = Reply.of(ACCOUNT, headers=VALIDATORS)
    answer = site.send("PUT", document=ACCOUNT, headers={"If-Match": VALIDATORS["ETag"]})
    assert {name: answer.headers[name] for name in VALIDATORS} == VALIDATORS
    assert site.seen[-1].headers["if-match"] == VALIDATORS["ETag"]


def test_a_range_gets_the_whole_filtered_file(framework, tmp_path):
    site, start = framework(RULES), TEXT.index(SECRET.encode()) - 1
    site.reply = Reply(tmp_path / "alice.json")
    site.reply.body.write_bytes(TEXT)
    answer = site.get(headers={"Range": f"bytes={start}-{start + len(SECRET) + 1}"})
    assert (answer.status, json.loads(answer.body)) == (200, VISIBLE)
    assert not {"accept-ranges", "content-range", "last-modified"} & set(answer.headers.keys(lower=True))
    assert site.read(headers={"Range": "bytes=9999-"}) == VISIBLE  # A 416 would state the whole length.


@pytest.mark.parametrize("rules", [ALL_BUT_SECRETS, EVERYTHING], ids=["filtered", "whole"])
def test_shared_caches_are_kept_out(rules):
    site = Wsgi(config(rules))
    shared = {"Cache-Control": "Public, max-age=5, s-maxage=60", "Vary": "Accept"}
    site.reply = Reply.of(ACCOUNT, headers=shared | dict.fromkeys(PROXY_CACHING, "max-age=60"))
    headers = site.get().headers
    assert [headers.get(name) for name in shared] == ["private, max-age=5", "Accept, Authorization"]
    assert [name for name in PROXY_CACHING if name in headers] == []


def test_hooks_hear_of_a_withheld_response(framework):
    decisions = []
    site = framework(RULES, on_decision=lambda _, made: decisions.append(made))
    site.reply = Reply(TEXT, "text/plain")
    answer = site.get()
    assert [made.reason for made in decisions] == ["public", "unfilterable_response"]
    assert decisions[-1].id == answer.problem["decision_id"]


def test_paths_without_attributes_are_not_buffered(framework):
    plain = {"path": "/events", "enforcement-mode": "DISABLED"}
    site, order = framework(config(ALL_BUT_SECRETS, paths=[public("/accounts/*"), plain])), []

    def chunks():
        for chunk in (b"one", b"two"):
            order.append("made")
            yield chunk

    site.reply = Reply(chunks(), "text/event-stream")
    spec = RequestSpec(
        "PUT", "/events", headers={"Range": "bytes=1-", "Accept-Encoding": "br"}, body=b"{broken"
    )
    if site.is_async:
        incoming = iter([REQUEST | {"body": spec.body}])

        async def receive():
            return next(incoming, None) or await anyio.sleep_forever()

        async def send(message):
            order.extend([message["body"]] if message.get("body") else [])

        anyio.run(site.app, spec.scope(), receive, send)
    else:
        body = site.app(spec.environ(), lambda *_: None)
        for chunk in body:
            order.append(chunk)
        body.close()
    assert order == ["made", b"one", "made", b"two"]
    assert [site.seen[0].headers[name] for name in ("range", "accept-encoding")] == ["bytes=1-", "br"]


def test_a_stream_that_fails_sends_nothing_of_itself():
    sent = []

    def wsgi_app(environ, start_response):
        start_response("200 OK", [("Content-Type", "application/json")])
        yield TEXT
        raise LookupError

    async def asgi_app(scope, receive, send):
        await send(START)
        await send({"type": "http.response.body", "body": TEXT, "more_body": True})
        raise LookupError

    async def send(message):
        sent.append(message)

    spec = RequestSpec("GET", "/accounts/alice")
    with pytest.raises(LookupError):
        sent.extend(
            wsgi.PolicyEnforcerMiddleware(wsgi_app, RULES)(spec.environ(), lambda *start: sent.append(start))
        )
    with pytest.raises(LookupError):
        anyio.run(asgi.PolicyEnforcerMiddleware(asgi_app, RULES), spec.scope(), None, send)
    assert sent == []


def test_wsgis_write_is_filtered_and_the_body_is_closed():
    closed = []

    class Body(list):
        def close(self):
            closed.append(True)

    def app(environ, start_response):
        start_response("200 OK", [("Content-Type", "application/json")])(TEXT[:-5])
        return Body([TEXT[-5:]])

    answer = call_wsgi(
        wsgi.PolicyEnforcerMiddleware(app, RULES), RequestSpec("GET", "/accounts/alice").environ()
    )
    assert (json.loads(answer.body), closed) == (VISIBLE, [True])


def test_an_error_that_replaces_a_wsgi_response_drops_what_was_written():
    def app(environ, start_response):
        start_response("200 OK", [("Content-Type", "application/json")])
        yield TEXT
        start_response("500 Internal Server Error", [], (LookupError, LookupError(), None))
        yield b"Sorry"

    answer = call_wsgi(
        wsgi.PolicyEnforcerMiddleware(app, RULES), RequestSpec("GET", "/accounts/alice").environ()
    )
    assert (answer.status, answer.body) == (500, b"Sorry")


@pytest.mark.parametrize("loop", ["asyncio", "trio"])
def test_a_server_that_sends_files_itself_is_not_asked_to(tmp_path, loop):
    site = FastApi(RULES)
    site.reply = Reply(tmp_path / "alice.json")
    site.reply.body.write_bytes(TEXT)
    scope = RequestSpec("GET", "/accounts/alice").scope() | {"extensions": {"http.response.pathsend": {}}}
    sent = anyio.run(exchange, site.app, scope, [REQUEST], backend=loop)
    assert json.loads(answer_in(sent).body) == VISIBLE


def test_a_websocket_is_refused():
    app = asgi.PolicyEnforcerMiddleware(lambda *_: pytest.fail("the app ran"), config(EVERYTHING))
    scope = RequestSpec("GET", "/accounts/alice", scheme="ws").scope() | {"type": "websocket"}
    assert anyio.run(exchange, app, scope, [{"type": "websocket.connect"}]) == [
        {"type": "websocket.close", "code": 1008}
    ]
