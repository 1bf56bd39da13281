"""The 401s that tell a client what to do next: sign in, refresh, or redeem a ticket."""

import re

import pytest

from pep_middleware.client import AuthzClient
from tests.support.fake_keycloak import rule
from tests.support.sites import Wsgi


def test_no_token_gets_a_bearer_challenge_and_costs_the_server_nothing(server, framework):
    site = framework(server.config(rule("/v1/*")), server)
    for headers in ({}, {"Authorization": ""}, {"Authorization": "Bearer"}, {"Authorization": "Basic YTpi"}):
        for path in ("/v1/x", "/no/rule"):
            answer = site.get(path, headers=headers)
            assert (answer.status, answer.challenge) == (401, 'Bearer realm="shop"')
            assert answer.problem["status"] == 401
    assert server.calls == []


@pytest.mark.parametrize("death", ["expiry", "logout"])
def test_a_dead_token_gets_401_so_that_its_client_refreshes(server, framework, death):
    server.add("Album", "/album", to=["alice"])
    site, token = framework(server.config(), server), server.token("alice")
    assert site.get("/album", token).status == 200
    server.pdp.logout("alice") if death == "logout" else server.advance(600)
    server.advance(6)
    answer = site.get("/album", token)
    assert (answer.status, answer.challenge) == (401, 'Bearer realm="shop", error="invalid_token"')


@pytest.mark.parametrize("bringing", ["nothing", "an access token", "too little"])
def test_the_uma_challenge_arrives_and_its_ticket_opens_the_path(server, framework, bringing):
    server.add("Album", "/album", scopes=["view", "edit"], to=["alice"])
    config = server.config(rule("/album", POST=["edit"], claims={"a": "1"}), user_managed_access={})
    site, alice = framework(config, server), server.token("alice")
    token = {"an access token": alice, "too little": server.rpt("alice", "Album#view")}.get(bringing)
    answer = site.post("/album", token)
    assert answer.status == 401
    found = re.fullmatch(r'UMA realm="shop", as_uri="([^"]+)", ticket="([^"]+)"', answer.challenge)
    assert found[1] == server.pdp.issuer
    rpt = AuthzClient(config, pdp=server).authorize(alice, ticket=found[2]).access_token
    assert site.post("/album", server.just_issued(rpt)).status == 200


def test_without_sign_in_or_a_redirect_a_navigation_gets_a_ticket_too(server):
    server.add("Album", "/album")
    site = Wsgi(server.config(user_managed_access={}), server)
    assert site.get("/album", headers={"Accept": "text/html"}).challenge.startswith("UMA ")
