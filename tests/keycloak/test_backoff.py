"""A client whose credentials are refused does not flood the server with failed logins."""

import pytest

from pep_middleware.client import AuthzClient, CredentialsRefusedError, InvalidTokenError
from tests.support.fake_keycloak import rule

WRONG = {"secret": "wrong-" * 8}


def refusal(client):
    with pytest.raises(CredentialsRefusedError) as caught:
        client.obtain_token()
    return (caught.value.log_message, caught.value.status, caught.value.error)


def is_asked(server, client):
    server.calls.clear()
    refusal(client)
    return bool(server.made("own token"))


def test_a_hundred_requests_try_a_wrong_secret_once_in_each_way(server, driver):
    server.add("Album", to=["alice"])
    site = driver(server.config(rule("/album", "Album"), credentials=WRONG), server)
    alice = server.token("alice")
    assert {site.get("/album", alice).status for _ in range(100)} == {503}
    assert len(server.made("own token") + server.made("decision")) == 2


@pytest.mark.parametrize(
    "answer", [(401, {"error": "unauthorized_client"}), (400, {"error": "invalid_client"})]
)
def test_the_pause_grows_to_four_seconds_and_the_error_stays_the_same(server, answer):
    server.answer("own token", *answer)
    client = AuthzClient(server.config(), pdp=server)
    first = refusal(client)
    for pause in (0.5, 1, 2, 4, 4):
        server.advance(pause - 0.25)
        assert not is_asked(server, client)
        assert refusal(client) == first
        server.advance(0.25)
        assert is_asked(server, client)


def test_a_login_that_succeeds_ends_the_pauses(server):
    client = AuthzClient(server.config(), pdp=server)
    for _ in range(3):
        server.answer("own token", 401, {"error": "unauthorized_client"})
        assert is_asked(server, client)
        server.scripts.clear()
        server.advance(0.5)
        assert client.obtain_token().access_token


def test_only_one_call_tries_again(server):
    client = AuthzClient(server.config(credentials=WRONG), pdp=server)
    refusal(client)
    server.advance(0.5)
    server.calls.clear()
    meanwhile = []
    server.scripts["own token"] = lambda _: meanwhile.append(refusal(client))
    refusal(client)
    assert len(server.made("own token")) == len(meanwhile) == 2


def test_a_clock_that_is_set_back_does_not_prolong_the_pause(server, monkeypatch):
    client = AuthzClient(server.config(credentials=WRONG), pdp=server)
    refusal(client)
    earlier = server.now() - 3600
    monkeypatch.setattr(server, "now", lambda: earlier)
    assert is_asked(server, client)


def test_a_grant_that_is_turned_off_does_not_pause_the_others(server):
    server.add("Album", to=["alice"])
    server.answer("own token", 401, {"error": "unauthorized_client"})
    client = AuthzClient(server.config(), pdp=server)
    refusal(client)
    assert [each.resource_name for each in client.entitlements(server.token("alice"))] == ["Album"]


def test_a_users_bad_token_pauses_nobody(server):
    server.add("Album", to=["alice"])
    client = AuthzClient(server.config(), pdp=server)
    alice = server.token("alice")
    with pytest.raises(InvalidTokenError):
        client.entitlements(alice[:-10] + "A" * 10)
    assert client.entitlements(alice)
