"""Requests that differ in what a decision rests on do not share it."""

import anyio

from tests.support.app_calls import RequestSpec, exchange
from tests.support.fake_keycloak import public, rule
from tests.support.sites import Asgi


def test_a_path_that_can_be_read_in_two_ways_does_not_share_the_decision_of_one(server):
    server.add("Admin", "/admin")
    site, token = Asgi(server.config(public("/*"), rule("/admin")), server), server.token("alice")
    assert site.get("/apiadmin", token).status == 200
    assert site.get("/apiadmin", token, mount="/api").status == 403


def test_a_websocket_does_not_share_the_exemption_of_the_deny_page(server):
    site = Asgi(server.config(rule("/denied"), on_deny_redirect_to="/denied"), server)
    token = server.token("alice")
    assert site.get("/denied", token).status == 200
    scope = RequestSpec("GET", "/denied", token).scope() | {"type": "websocket"}
    sent = anyio.run(exchange, site.app, scope, [{"type": "websocket.connect"}])
    assert [message["type"] for message in sent] == ["websocket.close"]


def test_a_path_with_too_many_spellings_is_refused_for_a_known_token_too(server):
    site, token = Asgi(server.config(public("/*"), rule("/7")), server), server.token("alice")
    assert [site.get(path, token).status for path in ("/a", "/07" * 12)] == [200, 400]
