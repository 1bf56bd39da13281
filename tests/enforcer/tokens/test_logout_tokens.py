"""What the back-channel logout endpoint accepts, and which tokens a logout ends."""

import pytest

from tests.support.fake_keycloak import rule
from tests.support.signing import ABSENT, LOGOUT_PATH, SigningKeycloak, logout_token, permission, post_logout
from tests.support.sites import Wsgi

HOUR = 3600


@pytest.fixture
def server():
    server = SigningKeycloak()
    album = server.add("Album")
    server.rpt_of = lambda sid, **changes: server.holding(permission(album), sid=sid, **changes)
    return server


@pytest.fixture
def config(server):
    return server.config(rule("/albums", "Album"), backchannel_logout_path=LOGOUT_PATH)


@pytest.fixture
def site(server, config):
    return Wsgi(config, server)


def statuses(site, *tokens):
    return [site.get("/albums", token).status for token in tokens]


def test_a_logout_ends_its_session_alone(framework, server, config):
    site, ended, other = framework(config, server), server.rpt_of("one"), server.rpt_of("two")
    assert statuses(site, ended, ended, other) == [200] * 3
    answer = post_logout(site, logout_token(server), mount="/shop")
    assert (answer.status, answer.body, answer.headers["Cache-Control"]) == (200, b"", "no-store")
    assert len(site.served) == 3
    assert statuses(site, ended, other) == [401, 200]
    assert 'error="invalid_token"' in site.get("/albums", ended).challenge


def test_a_logout_that_names_no_session_ends_all_that_the_user_had(server, site):
    tokens = [server.rpt_of("one"), server.rpt_of("two"), server.rpt_of("three", sub="another")]
    logout = logout_token(server, sid=ABSENT)
    assert post_logout(site, logout).status == 200
    server.advance(1)
    tokens.append(server.rpt_of("four"))
    assert post_logout(site, logout).status == 200
    assert statuses(site, *tokens) == [401, 401, 200, 200]


def test_an_older_server_sends_no_type_and_no_expiry(server, site):
    assert post_logout(site, logout_token(server, typ=ABSENT, exp=ABSENT)).status == 200
    assert statuses(site, server.rpt_of("one")) == [401]


def test_a_bad_logout_token_ends_nothing(server, site):
    now, rpt = server.now(), server.rpt_of("one")
    changes = {
        "no events": {"events": ABSENT},
        "another event": {"events": {"urn:other": {}}},
        "events as a list": {"events": ["http://schemas.openid.net/event/backchannel-logout"]},
        "a nonce": {"nonce": "n"},
        "an access token": {"typ": "Bearer"},
        "an ID token": {"typ": "ID"},
        "another issuer": {"iss": "https://elsewhere.test/realms/shop"},
        "expired": {"iat": now - 130, "exp": now - 10},
        "old, with no expiry": {"iat": now - 130, "exp": ABSENT},
        "from the future": {"iat": now + 60},
        "no time of issue": {"iat": ABSENT},
        "a time that is text": {"iat": "now"},
        "a time that is no number": {"iat": float("nan")},
        "an endless time": {"iat": 10**400},
        "nobody": {"sid": ABSENT, "sub": ABSENT},
        "empty names": {"sid": "", "sub": ""},
        "an unknown key": {"key": "other"},
        "a wrong signature": {"key": "other", "header": {"kid": "first"}},
        "no algorithm": {"header": {"alg": "none"}},
    }
    bad = {name: logout_token(server, **change) for name, change in changes.items()}
    bad |= {"empty": "", "noise": "%ff.%00.x", "twice": "&logout_token=".join([logout_token(server)] * 2)}
    assert {name: post_logout(site, token).status for name, token in bad.items()} == dict.fromkeys(bad, 400)
    assert statuses(site, rpt) == [200]


def test_a_logout_token_is_no_access_token(server, site):
    assert statuses(site, logout_token(server), logout_token(server, typ=ABSENT)) == [401, 401]


def test_the_endpoint_is_opt_in_and_takes_only_posts(server, site):
    assert site.get(LOGOUT_PATH).status == 401
    without = Wsgi(server.config(rule("/albums", "Album")), server)
    assert post_logout(without, logout_token(server)).status == 401
    assert statuses(without, server.rpt_of("one")) == [200]


def test_a_logout_that_cannot_be_verified_yet_is_not_called_bad(server, site):
    server.answer("keys", 503)
    assert post_logout(site, logout_token(server)).status == 503


def test_the_server_vouches_for_a_token_whose_logout_may_have_been_forgotten(server, site):
    ended, alive = (server.rpt_of(sid, exp=server.now() + 3 * HOUR) for sid in ("one", "two"))
    post_logout(site, logout_token(server))
    server.advance(HOUR - 60)
    assert statuses(site, ended, alive) == [401, 200]
    assert server.made("introspection") == []

    server.advance(120)
    post_logout(site, logout_token(server, sid="three"))
    server.answer("introspection", 200, {"active": False})
    assert statuses(site, ended) == [401]
    server.answer("introspection", 200, {"active": True})
    assert statuses(site, alive) == [200]
    assert len(server.made("introspection")) == 2


def test_more_logouts_than_are_kept_revive_no_session(server, site, monkeypatch):
    monkeypatch.setattr("pep_middleware.enforcer.tokens.logouts.MAX_KEPT", 2)
    server.answer("introspection", 200, {"active": False})
    ended = server.rpt_of("one")
    for sid in ("one", "two", "three"):
        post_logout(site, logout_token(server, sid=sid))
    assert statuses(site, ended) == [401]
    assert len(server.made("introspection")) == 1


@pytest.mark.parametrize("ahead", [300, -300], ids=["the app is behind", "the app is ahead"])
def test_a_logout_outlasts_its_tokens_at_the_greatest_clock_skew(server, config, ahead):
    site, issued = Wsgi(config | {"clock-skew-seconds": 300}, server), server.now() + ahead
    server.answer("introspection", 200, {"active": False})
    ended = server.rpt_of("one", iat=issued, exp=issued + 2 * HOUR)
    assert statuses(site, ended) == [200]
    for step in range(2 * HOUR // 200 + 4):  # Each logout is a chance to forget the first.
        now = server.now() + ahead
        logout = logout_token(server, sid=str(step) if step else "one", iat=now, exp=now + 120)
        assert post_logout(site, logout).status == 200
        assert statuses(site, ended) == [401]
        server.advance(200)
