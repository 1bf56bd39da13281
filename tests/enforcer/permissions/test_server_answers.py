"""What is believed of the server's answers, and for how long."""

import logging

import httpx
import pytest

from pep_middleware.client import AuthzClient, InvalidTokenError, KeycloakError
from tests.support.app_calls import RequestSpec
from tests.support.concurrency import at_once
from tests.support.fake_keycloak import rule
from tests.support.signing import SigningKeycloak, deny, grant_album, permission
from tests.support.sites import Wsgi

ALBUM = rule("/album", GET=["view"], POST=["edit"], PUT={"scopes_enforcement_mode": "DISABLED"})


@pytest.fixture
def server():
    server = SigningKeycloak()
    server.album = server.add("Album", "/album", scopes=["view", "edit"])
    return server


def error(code, description=None):
    return {"error": code, "error_description": description}


DEAD_TOKEN = error("unauthorized_client", "Invalid identity")


@pytest.mark.parametrize(
    ("status", "body", "expected", "reason"),
    [
        (403, error("access_denied"), 403, "denied"),
        (200, [], 403, "denied"),
        (400, error("invalid_resource"), 403, "denied"),
        (400, error("invalid_scope"), 403, "denied"),
        (400, DEAD_TOKEN, 401, "invalid_token"),
        (400, error("unauthorized_client"), 503, "credentials_refused"),
        (
            400,
            error("unauthorized_client", "Unexpected error when authenticating client"),
            503,
            "credentials_refused",
        ),
        (400, error("invalid_grant"), 401, "invalid_token"),
        (401, error("invalid_grant"), 401, "invalid_token"),
        (401, error("unauthorized_client"), 503, "credentials_refused"),
        (401, error("invalid_client"), 503, "credentials_refused"),
        (400, error("invalid_client"), 503, "credentials_refused"),
        (400, error("invalid_request", "Client does not support permissions"), 503, "credentials_refused"),
        (400, error("invalid_request", "'claim_token' is longer than allowed"), 413, "claims_too_large"),
        (400, error("unauthorized_client", "Signature on JWT token failed"), 503, "credentials_refused"),
        (400, error("invalid_grant", "Signature on JWT token failed"), 401, "invalid_token"),
        (413, b"", 413, "claims_too_large"),
        (400, error("invalid_request"), 503, "server_unavailable"),
        (400, error("server_error", "'claim_token' is longer than allowed"), 503, "server_unavailable"),
        (404, error("invalid_resource"), 503, "server_unavailable"),
        (404, error("invalid_grant"), 503, "server_unavailable"),
        (403, b"<html>Blocked by the firewall</html>", 503, "server_unavailable"),
        (431, b"", 503, "server_unavailable"),
        (429, b"", 503, "server_unavailable"),
        (302, b"", 503, "server_unavailable"),
        (500, error("access_denied"), 503, "server_unavailable"),
        (502, b"Bad gateway", 503, "server_unavailable"),
        (200, b"", 503, "server_unavailable"),
        (200, b"<html>Sign in</html>", 503, "server_unavailable"),
        pytest.param(200, b"[" * 20_000, 503, "server_unavailable", id="deep"),
        (200, {"result": True}, 503, "server_unavailable"),
        (200, {}, 503, "server_unavailable"),
        (200, True, 503, "server_unavailable"),
        (200, [True], 503, "server_unavailable"),
        (200, [{"scopes": "view"}], 503, "server_unavailable"),
    ],
)
def test_each_answer_that_is_no_grant_is_told_apart_and_not_remembered(
    server, status, body, expected, reason
):
    site, token = Wsgi(server.config(ALBUM), server), server.sign()
    server.answer("decision", status, body)
    answer = site.get("/album", token)
    assert (answer.status, answer.problem["reason"]) == (expected, reason)
    assert ("Retry-After" in answer.headers) == (expected == 503)
    assert ('error="invalid_token"' in answer.challenge) == (expected == 401)
    grant_album(server)
    if reason == "credentials_refused" or expected == 403:
        server.advance(1)  # A denial's time, and the pause after a failed login.
    assert site.get("/album", token).status == 200


@pytest.mark.parametrize(
    ("status", "body", "raised"),
    [
        (403, error("invalid_ticket"), InvalidTokenError),
        (404, error("invalid_ticket"), KeycloakError),
        (400, error("invalid_request", "Client does not support permissions"), KeycloakError),
    ],
)
def test_a_refusal_of_a_call_for_another_server_is_not_blamed_on_our_credentials(
    server, status, body, raised
):
    server.answer("decision", status, body)
    with pytest.raises(KeycloakError) as caught:
        AuthzClient(server.config(), pdp=server).authorize(server.sign(), ticket="t", audience="billing")
    assert caught.type is raised


@pytest.mark.parametrize("status", [102, 302, 400, 403, 500])
def test_permissions_count_only_in_a_successful_answer(server, status):
    server.answer("decision", status, [permission(server.album, "view")])
    assert Wsgi(server.config(ALBUM), server).get("/album", server.sign()).status == 503


@pytest.mark.parametrize("kind", ["discovery", "keys", "own token", "lookup", "decision"])
def test_a_failure_at_any_step_gives_503_and_a_log_line_and_leaves_no_trace(server, driver, kind, caplog):
    failures = [
        httpx.ReadTimeout("slow"),
        httpx.ConnectError("refused"),
        httpx.RemoteProtocolError("cut"),
        500,
        200,
    ]
    for failure in failures:
        grant_album(server)
        site, token, usual = driver(server.config(ALBUM), server), server.sign(), dict(server.scripts)
        server.answer(kind, failure, b"?") if isinstance(failure, int) else server.fail(kind, failure)
        caplog.clear()
        answer = site.get("/album", token)
        assert (answer.status, answer.problem["reason"]) == (503, "server_unavailable")
        (line,) = [record.getMessage() for record in caplog.records if record.levelno == logging.ERROR]
        assert "localhost:8080" in line
        assert answer.problem["decision_id"] in line
        server.scripts = usual
        assert site.get("/album", token).status == 200


def test_a_failed_lookup_never_means_that_there_is_no_resource(server):
    for keys in ({"lazy_load_paths": True}, {}):
        server.answer("lookup", 500)
        assert Wsgi(server.config(enforcement_mode="PERMISSIVE", **keys), server).get("/album").status == 503


@pytest.mark.parametrize("size", [2_000, 12_000, 40_000])
def test_a_long_token_reaches_the_server_in_a_place_that_takes_it(server, size):
    grant_album(server)
    token = server.sign(roles="r" * (size * 3 // 4))
    assert Wsgi(server.config(ALBUM), server).get("/album", token).status == 200
    (call,) = server.made("decision")
    assert call.form["permission"] == [f"{server.album}#view"]
    assert call.form["response_mode"] == ["permissions"]
    if size <= 4_000:
        assert call.form["subject_token"] == [token]
    else:
        assert "subject_token" not in call.form
        assert call.request.headers["authorization"] == f"Bearer {token}"


@pytest.mark.parametrize(("keys", "lifespan"), [({}, 5), ({"decision_cache": {"lifespan": 60_000}}, 60)])
def test_a_grant_is_remembered_for_its_lifespan(server, keys, lifespan):
    site, token = Wsgi(server.config(ALBUM, **keys), server), server.sign()
    grant_album(server)
    assert site.get("/album", token).status == 200
    deny(server)
    server.advance(lifespan - 1)
    assert site.get("/album", token).status == 200
    assert site.context.decision.source == "cache"
    server.advance(1)
    assert site.get("/album", token).status == 403


def test_a_grant_never_outlives_the_token(server):
    site = Wsgi(server.config(ALBUM, decision_cache={"lifespan": 600_000}), server)
    token = server.sign(exp=server.now() + 10)
    grant_album(server)
    assert site.get("/album", token).status == 200
    server.answer("decision", 400, DEAD_TOKEN)
    server.advance(10)  # Within the leeway, so only the server can refuse it.
    assert site.get("/album", token).status == 401


@pytest.mark.parametrize("cache", [{"lifespan": 0}, {"max-entries": 0}])
def test_the_decision_cache_can_be_turned_off(server, cache):
    site, token = Wsgi(server.config(ALBUM, decision_cache=cache), server), server.sign()
    grant_album(server)
    assert site.get("/album", token).status == 200
    deny(server)
    assert site.get("/album", token).status == 403


def test_a_remembered_grant_is_for_one_token_resource_scope_and_set_of_claims(server):
    server.add("Other", "/other", scopes=["view"])
    claims = {"claims": {"a": "{request.parameter['a']}", "b": "{request.parameter['b']}"}}
    config = server.config(ALBUM, rule("/other", GET=["view"]), claim_information_point=claims)
    site, token = Wsgi(config, server), server.sign()
    grant_album(server)
    assert site.get("/album?a=1", token).status == 200
    deny(server)
    assert site.get("/album?a=1", server.sign(jti="the same user's other token")).status == 403
    assert site.post("/album?a=1", token).status == 403
    for target in ("/other?a=1", "/album?a=2", "/album?b=1", "/album?a=1&b=", "/album"):
        assert site.get(target, token).status == 403
    assert site.get("/album?a=1&unrelated=1", token).status == 200


def test_a_remembered_grant_of_any_scope_is_not_one_of_all(server):
    both = ["view", "edit"]
    entry = rule("/album", GET={"scopes": both, "scopes_enforcement_mode": "ANY"}, POST=both)
    site, token = Wsgi(server.config(entry), server), server.sign()
    grant_album(server)
    assert [site.send(method, "/album", token).status for method in ("GET", "POST")] == [200, 403]


@pytest.mark.parametrize(("decide", "status"), [(grant_album, 200), (deny, 403)])
def test_identical_checks_at_once_make_one_call(server, driver, decide, status):
    site, token = driver(server.config(ALBUM), server), server.sign()
    assert site.get("/album", server.holding(permission(server.album, "view"))).status == 200
    decide(server)
    assert at_once(site, [RequestSpec("GET", "/album", token)] * 50, server, "decision") == [status] * 50
    assert len(server.made("decision")) == 1


def test_different_checks_at_once_get_their_own_answers(server, driver):
    site, tokens = driver(server.config(ALBUM), server), [server.sign(sub="alice"), server.sign(sub="bob")]
    assert site.get("/album", server.holding(permission(server.album, "view"))).status == 200
    server.scripts["decision"] = lambda call: httpx.Response(
        200, json=[permission(server.album, "view")] if call.form["subject_token"] == tokens[:1] else []
    )
    specs = [RequestSpec(method, "/album", token) for token in tokens for method in ("GET", "POST")]
    assert at_once(site, specs * 3, server, "decision") == [200, 403, 403, 403] * 3


class TestIntrospection:
    @pytest.fixture
    def site(self, server):
        return Wsgi(server.config(ALBUM, token_validation="INTROSPECT"), server)

    @pytest.mark.parametrize("method", ["GET", "PUT"])
    @pytest.mark.parametrize(
        ("body", "status"),
        [({"active": True}, 200), ({"active": False}, 401), ({"active": "false"}, 503), ({}, 503), ([], 503)],
    )
    def test_the_server_must_call_the_token_active(self, server, site, method, body, status):
        token = server.holding(permission(server.album, "view"))
        server.answer("introspection", 200, {"active": True})
        assert site.send(method, "/album", token).status == 200
        server.answer("introspection", 200, body)
        answer = site.send(method, "/album", token)
        assert answer.status == status
        assert status != 503 or answer.problem["reason"] == "server_unavailable"

    def test_the_token_endpoint_confirms_a_token_that_is_not_addressed_to_us(self, server, site):
        token = server.holding(permission(server.album, "view"), aud="account", jti="ntrtna:1")
        server.answer("introspection", 200, {"active": False})
        assert site.get("/album", token).status == 200
        server.answer("decision", 400, DEAD_TOKEN)
        assert site.get("/album", token).status == 401

    def test_a_token_that_the_server_has_just_decided_is_not_asked_about_again(self, server, site):
        grant_album(server)
        assert site.get("/album", server.sign(aud="api")).status == 200
        assert server.made("introspection") == []

    def test_grants_are_not_remembered_by_default(self, server, site):
        token = server.sign()
        grant_album(server)
        assert site.get("/album", token).status == 200
        server.answer("decision", 400, DEAD_TOKEN)
        assert site.get("/album", token).status == 401

    def test_a_configured_cache_keeps_one_tokens_confirmation_for_its_lifespan(self, server):
        config = server.config(ALBUM, token_validation="INTROSPECT", decision_cache={"lifespan": 2000})
        site, held = Wsgi(config, server), permission(server.album, "view")
        token = server.holding(held)
        server.answer("introspection", 200, {"active": True})
        assert site.get("/album", token).status == 200
        server.answer("introspection", 200, {"active": False})
        assert [site.send(method, "/album", token).status for method in ("GET", "PUT")] == [200, 200]
        assert site.get("/album", server.holding(held, jti="another")).status == 401
        server.advance(2)
        assert site.get("/album", token).status == 401
