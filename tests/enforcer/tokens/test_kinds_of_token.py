"""Tokens that the server really issues, of each kind and size."""

import httpx
import pytest

from pep_middleware.client import AuthzClient
from tests.support.fake_keycloak import rule
from tests.support.signing import SigningKeycloak, permission
from tests.support.sites import Wsgi


def test_the_servers_other_tokens_are_no_bearer_tokens(server):
    resource = server.add("Album", "/album", to=["alice"])
    server.pdp.add_user("carol", password="pw")
    config = server.config(rule("/album", GET={"scopes_enforcement_mode": "DISABLED"}))
    form = {"grant_type": "password", "username": "carol", "password": "pw", "scope": "openid"}
    tokens = httpx.Client(transport=server).post(
        f"{server.pdp.issuer}/protocol/openid-connect/token",
        data=form | {"client_id": "api", "client_secret": config["credentials"]["secret"]},
    )
    tokens = tokens.json() | {"ticket": AuthzClient(config, pdp=server).create_ticket({resource: []})}
    site = Wsgi(config, server)
    statuses = [site.get("/album", tokens[kind]).status for kind in ("refresh_token", "id_token", "ticket")]
    assert statuses == [401] * 3
    assert site.get("/album", server.just_issued(tokens["access_token"])).status == 200


@pytest.mark.parametrize(("answer", "status"), [("grant", 200), ("deny", 403)])
def test_a_token_for_another_audience_is_left_to_the_server(answer, status):
    server = SigningKeycloak()
    album = server.add("Album", "/album")
    server.answer("decision", 200, [permission(album)] if answer == "grant" else [])
    token = server.sign(aud="account")
    assert Wsgi(server.config(verify_token_audience=True), server).get("/album", token).status == 401
    assert server.made("decision") == []
    assert Wsgi(server.config(), server).get("/album", token).status == status
    assert len(server.made("decision")) == 1


def test_a_token_with_many_roles_works(server, framework):
    server.pdp.add_user("carol", roles=[f"a-role-with-a-long-name-{number}" for number in range(320)])
    server.api.set_policy("carol", "user", users=["carol"])
    server.add("Album", "/album", to=["carol"])
    token = server.token("carol")
    assert len(token) > 12_000
    assert framework(server.config(), server).get("/album", token).status == 200
