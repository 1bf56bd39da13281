"""A new token gets the cached decision of another only if the two allow the same."""

import pytest

from tests.support.decision_cache import pipeline_runs
from tests.support.fake_keycloak import public, rule
from tests.support.signing import (
    LOGOUT_PATH,
    SigningKeycloak,
    grant_album,
    logout_token,
    permission,
    post_logout,
)
from tests.support.sites import Wsgi

ALBUM = rule("/album", GET=["view"], POST=["edit"])


@pytest.fixture
def server():
    server = SigningKeycloak()
    server.album = server.add("Album", "/album", scopes=["view", "edit"])
    return server


def viewer(server, name, **claims):
    return server.holding(permission(server.album, "view"), sub=name, **claims)


def warm(server, *rules, site=Wsgi, claims=None, **keys):
    site = site(server.config(*rules or [ALBUM], **keys), server)
    assert site.get("/album", viewer(server, "first", **claims or {})).status == 200
    return site


def test_it_skips_the_pipeline_and_has_its_own_subject_and_token(server, framework):
    site, token = warm(server, site=framework), viewer(server, "second")
    with pipeline_runs() as runs:
        for _ in range(2):
            assert site.get("/album", token).status == 200
            context = site.context
            assert (context.subject, context.decision.subject, context.claims["sub"]) == ("second",) * 3
            assert (context.token, context.has_permission("Album", "edit")) == (token, False)
    assert runs == []


def test_it_is_verified_in_full(server):
    site = warm(server)
    for token in (
        viewer(server, "forged")[:-8] + "A" * 8,
        viewer(server, "expired", exp=server.now() - 60),
        viewer(server, "foreign", iss="http://other.test"),
        viewer(server, "not for access", typ="ID"),
        viewer(server, "unknown key", key="second"),
    ):
        assert site.get("/album", token).status == 401


def test_other_permissions_or_another_method_are_decided_afresh(server):
    site = warm(server)
    assert site.get("/album", server.holding(permission(server.album, "edit"), sub="second")).status == 403
    assert site.post("/album", viewer(server, "second")).status == 403


def test_it_lasts_no_longer_than_the_new_token_or_the_first_decision(server):
    site, brief = warm(server), viewer(server, "second", exp=server.now() + 10)
    assert site.get("/album", brief).status == 200
    server.advance(16)
    assert site.get("/album", brief).status == 401
    server.api.set_resource("Album", uris=["/elsewhere"])
    server.advance(16)
    assert site.get("/album", viewer(server, "third")).status == 403


def test_a_logged_out_session_is_refused(server):
    site = Wsgi(server.config(ALBUM, backchannel_logout_path=LOGOUT_PATH), server)
    assert post_logout(site, logout_token(server, sid="ended")).status == 200
    tokens = [viewer(server, "someone", sid=sid) for sid in ("live", "ended", "other")]
    assert [site.get("/album", token).status for token in tokens] == [200, 401, 200]


def test_each_token_is_introspected(server):
    server.answer("introspection", 200, {"active": True})
    site = warm(server, token_validation="INTROSPECT", decision_cache={})
    server.answer("introspection", 200, {"active": False})
    assert site.get("/album", viewer(server, "second")).status == 401


def test_its_own_origins_count(server):
    site, origin = Wsgi(server.config(ALBUM, enable_cors=True), server), {"Origin": "http://a.test"}
    tokens = [viewer(server, "someone", **{"allowed-origins": [f"http://{host}.test"]}) for host in "ab"]
    assert [site.get("/album", token, headers=origin).status for token in tokens] == [200, 403]


def test_the_servers_grant_is_for_one_token(server):
    site = Wsgi(server.config(ALBUM), server)
    grant_album(server)
    assert site.get("/album", server.sign(sub="first")).status == 200
    server.answer("decision", 403, {"error": "access_denied"})
    assert site.get("/album", server.sign(sub="second")).status == 403


def test_a_decision_that_read_another_claim_is_for_one_token(server):
    site = Wsgi(server.config(rule("/album", claims={"who": "{keycloak.access_token['/sub']}"})), server)
    tokens = [server.holding(permission(server.album, who=["first"]), sub=sub) for sub in ("first", "second")]
    assert [site.get("/album", token).status for token in tokens] == [200, 403]


def test_a_public_path_shows_each_caller_as_themselves(server):
    site = warm(server, public("/album"))
    assert site.get("/album", viewer(server, "second")).status == 200
    assert site.context.subject == "second"


def test_a_token_that_is_older_than_the_known_logouts_is_asked_about(server):
    site = warm(server, backchannel_logout_path=LOGOUT_PATH)
    server.answer("introspection", 200, {"active": False})
    assert site.get("/album", viewer(server, "second", iat=int(server.now()) - 7200)).status == 401


def test_a_logout_during_the_request_counts_whatever_the_server_said(server):
    def log_out(*_):
        assert post_logout(site, logout_token(server, sid="one")).status == 200
        return {}

    server.answer("introspection", 200, {"active": True})
    config = server.config(
        ALBUM | {"claim-information-point": {"out": {}}}, backchannel_logout_path=LOGOUT_PATH
    )
    site = Wsgi(config, server, claim_providers={"out": log_out})
    assert site.get("/album", viewer(server, "someone", sid="one")).status == 401
