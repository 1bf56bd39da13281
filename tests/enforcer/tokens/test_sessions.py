"""When the server is asked whether a session is alive, and what a logout ends."""

import pytest

from tests.support.app_calls import RequestSpec
from tests.support.decisions import Decided
from tests.support.fake_keycloak import rule
from tests.support.signing import LOGOUT_PATH, SigningKeycloak, logout_token, permission, post_logout

ALBUM = rule("/album", "Album")


@pytest.fixture
def server():
    server = SigningKeycloak()
    server.album = permission(server.add("Album"))
    return server


@pytest.fixture
def site(server):
    return Decided(server, ALBUM, backchannel_logout_path=LOGOUT_PATH)


def test_by_default_a_grant_is_reused_and_a_logout_ends_it(server, site):
    token = server.sign(sid="one")
    server.answer("decision", 200, [server.album])
    assert site.reason("/album", token) == "granted"
    server.answer("decision", 503)
    assert site.reason("/album", token) == "granted"
    post_logout(site, logout_token(server))
    assert site.reason("/album", token) == "invalid_token"


def test_without_logouts_an_old_rpt_needs_no_word_from_the_server(server):
    server.answer("introspection", 200, {"active": False})
    rpt = server.holding(server.album, iat=server.now() - 7200)
    assert Decided(server, ALBUM).reason("/album", rpt) == "granted"


def test_a_token_that_an_offline_session_got_after_the_logout_is_valid(server, site):
    post_logout(site, logout_token(server))
    server.advance(6)
    assert site.reason("/album", server.holding(server.album, sid="one")) == "granted"


def test_an_earlier_logout_that_arrives_late_does_not_undo_a_later_one(server, site):
    post_logout(site, logout_token(server))
    post_logout(site, logout_token(server, iat=server.now() - 60))
    assert site.reason("/album", server.holding(server.album, sid="one")) == "invalid_token"


def test_logouts_that_are_forgotten_out_of_order_revive_no_session(server, site, monkeypatch):
    monkeypatch.setattr("pep_middleware.enforcer.tokens.logouts.MAX_KEPT", 1)
    server.answer("introspection", 200, {"active": False})
    for sid, age in (("one", 0), ("two", 60), ("three", 0)):
        post_logout(site, logout_token(server, sid=sid, iat=server.now() - age))
    assert site.reason("/album", server.holding(server.album, sid="one")) == "invalid_token"


def test_other_fields_of_the_logout_form_are_passed_over(server, site):
    body = f"a=b&logout_token={logout_token(server)}".encode()
    assert site.call(RequestSpec("POST", LOGOUT_PATH, body=body)).status == 200
