"""The server's rarer answers to a question about a token."""

import httpx
import pytest

from tests.support.decisions import Decided
from tests.support.fake_keycloak import rule
from tests.support.signing import SigningKeycloak, permission


@pytest.fixture
def server():
    server = SigningKeycloak()
    server.album = permission(server.add("Album"))
    return server


def reason(server, length=0, claims=None):
    token = server.sign(azp="web", padding="x" * length)
    return Decided(server, rule("/album", "Album", claims=claims)).reason("/album", token)


@pytest.mark.parametrize(
    ("claims", "error", "expected"),
    [
        ({"a": "b"}, "invalid_grant", "token_too_large"),
        ({"a": "b"}, "access_denied", "denied"),
        (None, "invalid_grant", "server_unavailable"),
    ],
)
def test_a_token_that_can_go_only_as_the_bearer(server, claims, error, expected):
    server.answer("decision", 403, {"error": error})
    assert reason(server, 16_000, claims) == expected


@pytest.mark.parametrize(
    ("status", "answer"),
    [
        (404, {"error": "invalid_scope"}),
        (400, {"error": "other", "error_description": "'claim_token' is longer"}),
    ],
)
def test_an_error_counts_only_with_its_own_status_and_code(server, status, answer):
    server.answer("decision", status, answer)
    assert reason(server) == "server_unavailable"


@pytest.mark.parametrize(
    ("changes", "expected"),
    [(None, "server_unavailable"), ({}, "denied"), ({"authorization": {"permissions": None}}, "denied")],
)
def test_an_rpt_in_return_that_holds_nothing(server, changes, expected):
    server.answer(
        "decision", 200, {"access_token": "junk" if changes is None else server.sign(azp="web", **changes)}
    )
    assert reason(server, 4000, {"a": "b"}) == expected


def test_the_secret_goes_in_the_header_if_the_server_refuses_it_in_the_form(server):
    def script(call):
        if "client_secret" in call.form:
            return httpx.Response(401, json={"error": "unauthorized_client"})
        return httpx.Response(200, json=[server.album])

    server.scripts["decision"] = script
    assert reason(server) == "granted"
