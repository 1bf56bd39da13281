"""`dry-run` decides and logs, and the app notices nothing."""

import logging

import pytest
from django.conf import settings

from tests.support.app_calls import RequestSpec
from tests.support.fake_keycloak import rule
from tests.support.signing import SigningKeycloak
from tests.support.sites import Django, Wsgi

BODY_LIMIT = 4 * 1024 * 1024


@pytest.fixture
def config(server):
    server.add("Album", scopes=["view"], to={"view": ["alice"]})
    order = rule("/orders", "Album", claims={"item": "{request.body['/item']}"})
    return server.config(rule("/albums/*", "Album", GET=["view"]), order, dry_run=True)


def test_it_warns_at_start(server, config, caplog):
    Wsgi(config, server)
    (record,) = caplog.records
    assert record.levelno == logging.WARNING
    assert "dry-run" in record.getMessage()


@pytest.mark.parametrize(
    ("settings", "statuses"),
    [
        ({"on-deny-redirect-to": "/sorry"}, [302, 401, 302, 302, 400, 503]),
        ({"user-managed-access": {}}, [401, 401, 401, 403, 400, 401]),
    ],
)
def test_every_refusal_is_logged_and_admitted(framework, server, config, records, settings, statuses):
    site, bob = framework(config | settings, server, on_deny=pytest.fail), server.token("bob")
    requests = [
        ("/albums/7", None),
        ("/albums/7", "x"),
        ("/albums/7", bob),
        ("/other", bob),
        ("/a/../b", bob),
    ]
    answers = [site.get(*each) for each in requests]
    server.answer("decision", 500)
    answers.append(site.get("/albums/7", server.token("alice")))

    assert {(answer.status, answer.body) for answer in answers} == {(200, b"served")}
    names = {name.lower() for answer in answers for name, _ in answer.headers}
    assert names <= {"content-type", "content-length"}
    assert [record.decision["status"] for record in records()] == statuses
    for record, served in zip(records(), site.served, strict=True):
        assert record.levelno >= logging.WARNING
        assert "would have answered" in record.getMessage()
        assert (record.decision["outcome"], record.decision["dry_run"]) == ("refused", True)
        assert not served.context.decision.allowed
        assert not served.context.has_resource_permission("Album")


def test_a_repeated_refusal_is_logged_each_time(server, config, caplog):
    site, bob = Wsgi(config, server), server.token("bob")
    for _ in range(3):
        site.get("/albums/7", bob)
    assert caplog.text.count("would have answered 403") == 3


def test_an_admitted_caller_has_their_permissions(server, config):
    site = Wsgi(config, server)
    site.get("/albums/7", server.token("alice"))
    assert site.context.decision.allowed
    assert site.context.has_permission("Album", "view")


@pytest.mark.parametrize("shape", ["small", "too large", "too large, in chunks"])
def test_the_body_reaches_the_app_whole(framework, server, config, monkeypatch, shape):
    monkeypatch.setattr(settings, "DATA_UPLOAD_MAX_MEMORY_SIZE", None)
    padding = [b"%07d " % number * 70_000 for number in range(0 if shape == "small" else 10)]
    chunks = [b'{"item": "tea", "note": "', *padding, b'"}']
    whole = b"".join(chunks)
    assert (len(whole) > BODY_LIMIT) == (shape != "small")
    # Under WSGI, Django shows an app no body unless the request states its length.
    body = chunks if "chunks" in shape and framework is not Django else whole
    site = framework(config, server)
    site.post("/orders", server.token("bob"), body=body, headers={"Content-Type": "application/json"})
    is_whole = site.served[0].body == whole
    assert is_whole
    assert site.context.decision.status == (403 if shape == "small" else 413)


def test_a_body_over_djangos_own_limit_can_still_be_streamed(framework, server, config):
    whole = b'{"note": "' + b"x" * settings.DATA_UPLOAD_MAX_MEMORY_SIZE + b'"}'
    site = framework(config, server)
    site.post("/orders", server.token("bob"), body=whole, headers={"Content-Type": "application/json"})
    assert len(site.served[0].body) == len(whole)


def test_a_refused_caller_from_an_allowed_origin_can_read_the_response(config):
    """Without its CORS headers, a browser would turn the logged refusal into a real one."""
    server = SigningKeycloak()
    server.add("Album", scopes=["view"])
    site, origin = Wsgi(config | {"enable-cors": True}, server), {"Origin": "https://shop.test"}
    answer = site.get("/albums/7", server.sign(**{"allowed-origins": ["https://shop.test"]}), headers=origin)
    assert site.context.decision.reason == "denied"
    assert answer.headers.get("Access-Control-Allow-Origin") == "https://shop.test"


def test_preflights_and_logouts_are_still_answered(server, config):
    site = Wsgi(config | {"enable-cors": True, "backchannel-logout-path": "/logout"}, server)
    asking = {"Origin": "https://shop.test", "Access-Control-Request-Method": "GET"}
    assert site.call(RequestSpec("OPTIONS", "/albums/7", headers=asking)).status == 200
    assert site.call(RequestSpec("POST", "/logout", body=b"logout_token=x")).status == 400
    assert site.served == []
