"""Which key verifies a token, and when the keys are fetched."""

import anyio
import httpx
import pytest
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from tests.support.app_calls import RequestSpec, call_asgi
from tests.support.concurrency import all_blocked, at_once, hold
from tests.support.fake_keycloak import rule
from tests.support.signing import ABSENT, SigningKeycloak, encoded, jwk, private_key
from tests.support.sites import Asgi, Wsgi

DOWN = httpx.ConnectError("refused")


@pytest.fixture
def server():
    return SigningKeycloak()


def site_for(server, driver=Wsgi, **keys):
    return driver(server.config(rule("/*", GET={"scopes_enforcement_mode": "DISABLED"}), **keys), server)


@pytest.fixture
def site(server):
    return site_for(server, public_key_cache_ttl=100, min_time_between_jwks_requests=10)


def fetches(server):
    return len(server.made("keys"))


def test_the_key_id_alone_picks_the_key(server, site):
    server.keys = [jwk("first"), jwk("second")]
    assert site.get("/", server.sign(key="first")).status == 200
    assert site.get("/", server.sign(key="second")).status == 200
    for key_id in ("second", "third", "", ABSENT):
        assert site.get("/", server.sign(key="first", header={"kid": key_id})).status == 401


def test_a_key_verifies_only_its_stated_algorithm(server, site):
    server.keys = [jwk("first", "RS256")]
    statuses = {
        name: site.get("/", server.sign(algorithm=name)).status for name in ("RS256", "RS512", "PS256")
    }
    assert statuses == {"RS256": 200, "RS512": 401, "PS256": 401}


def test_a_key_with_no_stated_use_or_algorithm_verifies_those_of_its_kind(server, site):
    server.keys = [jwk("first", "RS256", alg=ABSENT, use=ABSENT)]
    statuses = {
        name: site.get("/", server.sign(algorithm=name)).status for name in ("RS256", "PS512", "ES256")
    }
    assert statuses == {"RS256": 200, "PS512": 200, "ES256": 401}


@pytest.mark.parametrize(
    "marks", [{"use": "enc"}, {"use": "enc", "alg": ABSENT}, {"use": ABSENT, "alg": "RSA-OAEP"}]
)
def test_an_encryption_key_verifies_nothing(server, site, marks):
    server.keys.append(jwk("other", "RS256", **marks))
    assert site.get("/", server.sign(key="other", algorithm="RS256")).status == 401
    assert site.get("/", server.sign()).status == 200


SHARED_SECRET = {"kid": "first", "kty": "oct", "alg": "HS256", "k": encoded(bytes(32))}


@pytest.mark.parametrize(
    "odd", [{"kid": "x", "kty": "AKP", "alg": "ML-DSA-44"}, {"kid": "x", "kty": "RSA"}, SHARED_SECRET]
)
def test_a_key_that_cannot_be_used_hides_no_other(server, site, odd):
    server.keys = [odd, jwk("first"), odd]
    assert site.get("/", server.sign()).status == 200


@pytest.mark.parametrize(
    "document", [b"<html>", [], {}, {"keys": 7}, {"keys": []}, {"keys": ["x"]}, {"keys": [SHARED_SECRET]}]
)
def test_a_key_set_that_makes_no_sense_is_the_servers_failure(server, site, document):
    server.answer("keys", 200, document)
    answer = site.get("/", server.sign())
    assert (answer.status, answer.problem["reason"]) == (503, "server_unavailable")


def test_a_stated_key_is_the_only_one(server):
    pem = (
        private_key("ES256", "stated")
        .public_key()
        .public_bytes(Encoding.PEM, PublicFormat.SubjectPublicKeyInfo)
    )
    site = site_for(server, realm_public_key=pem.decode())
    assert site.get("/", server.sign(key="stated", header={"kid": "anything"})).status == 200
    assert site.get("/", server.sign(key="stated", header={"kid": ABSENT})).status == 200
    assert site.get("/", server.sign(key="first")).status == 401
    assert fetches(server) == 0


def test_keys_are_kept_for_their_time_to_live(server, site):
    for seconds, expected in [(0, 1), (99, 1), (1, 2), (99, 2), (1, 3)]:
        server.advance(seconds)
        assert site.get("/", server.sign()).status == 200
        assert fetches(server) == expected


def test_a_short_time_to_live_does_not_fetch_more_often_than_allowed(server):
    site = site_for(server, public_key_cache_ttl=1, min_time_between_jwks_requests=10)
    for seconds, expected in [(0, 1), (9, 1), (1, 2)]:
        server.advance(seconds)
        assert site.get("/", server.sign()).status == 200
        assert fetches(server) == expected


@pytest.mark.parametrize("successor", [lambda: jwk("second"), lambda: jwk("second", kid="first")])
def test_a_withdrawn_key_takes_its_tokens_along_when_the_keys_expire(server, site, successor):
    token = server.sign()
    assert site.get("/", token).status == 200
    server.keys = [successor()]
    server.advance(100)
    assert site.get("/", token).status == 401


def test_a_withdrawn_key_takes_its_tokens_along_as_soon_as_that_is_known(server, site):
    token = server.sign()
    assert site.get("/", token).status == 200
    server.keys = [jwk("second")]
    assert site.get("/", server.sign(key="second")).status == 200
    assert site.get("/", token).status == 401


def test_a_new_issuer_is_learnt_with_the_keys(server, site):
    token = server.sign()
    assert site.get("/", token).status == 200
    server.answer("discovery", 200, {"issuer": "https://sso.test/realms/shop"})
    server.advance(100)
    assert site.get("/", token).status == 401
    assert site.get("/", server.sign(iss="https://sso.test/realms/shop")).status == 200


def test_all_who_bring_a_new_key_at_once_pass_after_one_fetch(server, driver):
    site = site_for(server, driver)
    assert site.get("/", server.sign()).status == 200
    server.keys.append(jwk("second"))
    specs = [RequestSpec("GET", "/", server.sign(key="second", jti=str(number))) for number in range(20)]
    assert at_once(site, specs, server, "keys") == [200] * 20
    assert fetches(server) == 2


def test_unknown_key_ids_cause_one_fetch_in_each_interval(server, site):
    assert site.get("/", server.sign()).status == 200
    for seconds, expected in [(0, 2), (0, 2), (9, 2), (1, 3), (0, 3)]:
        server.advance(seconds)
        assert site.get("/", server.sign(header={"kid": f"made-up-{len(server.calls)}"})).status == 401
        assert fetches(server) == expected


def test_an_unknown_key_during_an_outage_is_not_called_invalid(server, site):
    assert site.get("/", server.sign()).status == 200
    server.keys.append(jwk("second"))
    server.fail("keys", DOWN)
    assert [site.get("/", server.sign(key="second")).status for _ in range(3)] == [503] * 3
    assert fetches(server) == 2
    server.publish_keys()
    server.advance(10)
    assert site.get("/", server.sign(key="second")).status == 200
    assert site.get("/", server.sign(key="third")).status == 401


def test_known_keys_outlast_an_outage_and_are_refreshed_after_it(server, site):
    assert site.get("/", server.sign()).status == 200
    server.fail("keys", DOWN)
    server.advance(100)
    assert [site.get("/", server.sign(jti=str(number))).status for number in range(3)] == [200] * 3
    assert fetches(server) == 2
    server.keys = [jwk("second")]
    server.publish_keys()
    server.advance(10)
    assert site.get("/", server.sign()).status == 401


def test_a_caller_that_waited_uses_the_keys_that_another_thread_has_fetched_meanwhile(server):
    site = site_for(server, Asgi)
    assert site.get("/", server.sign()).status == 200
    server.keys.append(jwk("second"))
    spec = RequestSpec("GET", "/", server.sign(key="second"))

    async def give_up(scope):
        with scope:
            await call_asgi(site.app, spec)

    async def main():
        hold(server, "keys")
        async with anyio.create_task_group() as group:
            group.start_soon(give_up, first := anyio.CancelScope())
            await all_blocked()
            group.start_soon(call_asgi, site.app, spec)
            await all_blocked()
            server.publish_keys()
            await anyio.to_thread.run_sync(site.call, spec)
            first.cancel()

    anyio.run(main)
    assert len(site.served) == 3


def test_until_there_are_keys_a_flood_of_tokens_does_not_flood_the_server(server, site):
    server.fail("keys", DOWN)
    for calls in (4, 5, 6):
        assert {site.get("/", server.sign()).status for _ in range(60)} == {503}
        assert fetches(server) == calls
        server.advance(0.5)
    server.publish_keys()
    assert site.get("/", server.sign()).status == 200


def test_a_failure_that_the_first_keys_follow_leaves_no_trace(server, site):
    server.fail("keys", DOWN)
    assert site.get("/", server.sign()).status == 503
    server.publish_keys()
    assert site.get("/", server.sign()).status == 200
    server.keys.append(jwk("second"))
    assert site.get("/", server.sign(key="second")).status == 200
