"""No token and no secret shows in a log line, a repr or a response."""

import logging

import httpx
import pytest

from tests.support.fake_keycloak import SECRET, public, rule
from tests.support.sites import Wsgi

API_KEY = "the-claim-services-key-91c2"


def echo(status):
    def script(call):
        said = f"{call.request.headers.get('authorization', '')} {call.form.get('subject_token', '')}"
        return httpx.Response(status, json={"error": "invalid_request", "error_description": said})

    return script


def quoting(kind):
    def script(call):
        raise kind(f"{call.request.content} {call.request.headers.raw} {call.request.url}")

    return script


TROUBLES = {
    "none": lambda _: None,
    "an error that quotes the token": echo(400),
    "a refusal that quotes the token": echo(401),
    "a page that quotes the call": lambda call: httpx.Response(200, content=call.request.content + b"<"),
    "a protocol error": quoting(httpx.LocalProtocolError),
    "a timeout": quoting(httpx.ReadTimeout),
    "a fault in the transport": quoting(RuntimeError),
}


@pytest.fixture(autouse=True)
def everything_logged(caplog):
    caplog.set_level(logging.DEBUG, "pep_middleware")


def assert_hidden(shown, *tokens):
    text = "\n".join(each if isinstance(each, str) else f"{each} {each!r}" for each in shown)
    parts = [part[-24:] for token in tokens for part in token.split(".")[1:]]
    assert [secret for secret in (SECRET, API_KEY, *parts) if secret in text] == []


@pytest.mark.parametrize("trouble", TROUBLES)
def test_nothing_shows_whatever_the_server_does(server, driver, trouble, caplog):
    server.add("Album", "/album", to=["alice"])
    tokens = [server.token("alice"), server.token("bob"), server.token("alice")[:-8]]
    service = {
        "url": f"http://localhost/claims?key={API_KEY}",
        "headers": {"Authorization": "Bearer {keycloak.access_token}", "X-Key": API_KEY},
    }
    points = {"http": service, "claims": {"token": "{keycloak.access_token}"}}
    shown, denials = [], []
    for kind in ("own token", "lookup", "other", "decision"):
        server.scripts.clear()
        server.answer("other", 200, {})
        if trouble != "none":
            server.scripts[kind] = TROUBLES[trouble]
        site = driver(
            server.config(claim_information_point=points),
            server,
            http_client=(httpx.Client(transport=server), httpx.AsyncClient(transport=server)),
            on_deny=lambda *arguments: denials.extend(arguments),
        )
        shown += [site.get(f"/album?access_token={token}", token) for token in tokens]
        for context in (served.context for served in site.served):
            shown += [context, context.decision, context.permissions, context.client, context.async_client]
        shown += [site.app, vars(site.app)]
    assert len(caplog.records) >= 12
    own = [call.request.headers["authorization"] for call in server.made("lookup")]
    assert_hidden([*shown, *denials, caplog.text], *tokens, *own)


@pytest.mark.parametrize("hook", ["config", "token_source", "claim_providers", "on_deny"])
def test_a_hooks_exception_is_logged_without_its_message(server, driver, hook, caplog):
    server.add("Album", "/album", to=["alice"])
    bob = server.token("bob")

    def failing(*_):
        raise ValueError(bob)

    keywords = {
        "config": server.config(claim_information_point={"mine": {"key": API_KEY}}),
        "token_source": lambda _: bob,
        "claim_providers": {"mine": failing if hook == "claim_providers" else lambda *_: {}},
    }
    if hook != "claim_providers":
        keywords[hook] = failing
    answer = driver(server=server, **keywords).get("/album")
    assert "ValueError" in caplog.text
    assert "in failing" in caplog.text
    assert_hidden([answer, caplog.text], bob)


def test_a_ticket_stays_out_of_the_log_and_the_decisions_repr(server, caplog):
    server.add("Album", "/album")
    shown = []
    site = Wsgi(server.config(user_managed_access={}), server, on_deny=lambda *seen: shown.extend(seen))
    ticket = site.get("/album").challenge.split('ticket="')[1].rstrip('"')
    assert_hidden([*shown, caplog.text], ticket)


def test_a_request_cannot_start_a_line_of_its_own_in_the_log(server, caplog):
    site = Wsgi(server.config(public("/open/*"), rule("/x")), server)
    for path in ("/x%0Aadmitted", "/x%0D%1B[2K", "/open/%E2%80%A8admitted", "/open/" + "a" * 8000):
        site.get(path)
    messages = [record.getMessage() for record in caplog.records]
    assert len(messages) == 4
    assert all(message.isprintable() and len(message) < 1000 for message in messages)
