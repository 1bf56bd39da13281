"""A cached decision serves only a request that is the same in all that the decision read."""

from dataclasses import replace

import pytest

from tests.support.app_calls import RequestSpec
from tests.support.decision_cache import pipeline_runs
from tests.support.fake_keycloak import public, rule
from tests.support.signing import SigningKeycloak, permission
from tests.support.sites import Wsgi

ALBUM = rule("/album", GET=["view"], POST=["edit"], OPTIONS=["view"])


@pytest.fixture
def server():
    server = SigningKeycloak()
    server.album = server.add("Album", "/album", scopes=["view", "edit"])
    return server


@pytest.fixture
def rpt(server):
    return server.holding(permission(server.album, "view"))


def after(site, admitted, **changes):
    """The answer to a request that differs by `changes` from one whose decision has just been cached."""
    assert site.call(admitted).status == 200
    with pipeline_runs() as runs:
        assert (site.call(admitted).status, runs) == (200, [])
    return site.call(replace(admitted, **changes))


def test_method_path_mount_point_and_token_all_count(server, rpt, framework):
    site, admitted = (
        framework(server.config(ALBUM), server),
        RequestSpec("GET", "/app/album", rpt, mount="/app"),
    )
    twice = [("Authorization", f"Bearer {rpt}"), ("Authorization", "Bearer junk")]
    for changes, status in [
        ({"method": "POST"}, 403),
        ({"target": "/app/other"}, 403),
        ({"mount": ""}, 403),
        ({"token": server.sign()}, 403),
        ({"token": rpt[:-8]}, 401),
        ({"token": None}, 401),
        ({"headers": twice}, 401),
        ({"headers": twice[::-1]}, 401),
    ]:
        assert after(site, admitted, **changes).status == status, changes


def test_origin_host_and_scheme_count_with_cors(server, rpt, framework):
    site = framework(server.config(ALBUM, enable_cors=True), server)
    own = {"Origin": "http://app.test"}
    assert (
        after(site, RequestSpec("GET", "/album", rpt), headers={"Origin": "http://other.test"}).status == 403
    )
    for changes in ({"headers": own | {"Host": "other.test"}}, {"scheme": "https"}):
        assert after(site, RequestSpec("GET", "/album", rpt, own), **changes).status == 403
    preflight = own | {"Access-Control-Request-Method": "GET"}
    assert after(site, RequestSpec("OPTIONS", "/album", rpt, own), headers=preflight).body == b""


def test_the_deny_page_is_open_only_at_its_own_mount_point(server, framework):
    site = framework(server.config(ALBUM, on_deny_redirect_to="/a/album"), server)
    admitted = RequestSpec("GET", "/a/album", server.sign(), mount="/a")
    assert site.call(admitted).status == 200
    assert site.call(replace(admitted, target="/b/album", mount="/b")).status == 302


@pytest.mark.parametrize("beside", [{}, {"Authorization": "Basic YTpi"}])
def test_a_token_from_another_source_is_looked_for_each_time(server, rpt, framework, beside):
    site = framework(server.config(ALBUM, token_sources=[{"cookie": "t"}]), server)
    admitted = RequestSpec("GET", "/album", headers=beside | {"Cookie": f"t={rpt}"})
    assert after(site, admitted, headers=beside).status == 401


def test_claims_are_read_each_time(server):
    site = Wsgi(server.config(rule("/album", claims={"a": "{request.header['a']}"})), server)
    admitted = RequestSpec("GET", "/album", server.holding(permission(server.album, a=["1"])), {"a": "1"})
    assert after(site, admitted, headers={"a": "2"}).status == 403


def test_the_tenant_is_chosen_each_time(server, rpt):
    site = Wsgi(lambda request: {"a": server.config(ALBUM)}[request.host], server)
    assert after(site, RequestSpec("GET", "/album", rpt, {"Host": "a"}), headers={"Host": "b"}).status == 403


def test_each_admission_has_its_own_id(server, rpt):
    site = Wsgi(server.config(ALBUM), server)
    assert after(site, RequestSpec("GET", "/album", rpt)).status == 200
    assert len({served.context.decision.id for served in site.served}) == 3


def test_a_refusal_is_never_repeated_as_an_admission(server, rpt, framework):
    site = framework(server.config(ALBUM), server)
    assert [site.post("/album", rpt).status for _ in range(3)] == [403] * 3


def test_a_permissive_path_closes_once_its_new_resource_is_seen(server):
    site = Wsgi(server.config(enforcement_mode="PERMISSIVE"), server)
    spec = RequestSpec("GET", "/new", server.sign())
    assert after(site, spec).status == 200
    server.add("New", "/new")
    server.advance(30)
    assert site.call(spec).status == 403


@pytest.mark.parametrize(
    "keys", [{}, {"lazy_load_paths": True}, {"path_cache": {}}], ids=["eager", "lazy", "cached"]
)
def test_an_admission_under_a_pattern_does_not_spread_to_narrower_paths(server, keys):
    albums = server.add("Albums", "/albums/*", "/users/{id}")
    server.add("Private", "/albums/private", "/users/7")
    rules = rule("/albums/*", "Albums"), rule("/users/{id}", "Albums"), rule("/albums/private", "Private")
    site, token = Wsgi(server.config(*rules, **keys), server), server.holding(permission(albums))
    for admitted, target, status in [
        ("/albums/1", "/albums/private", 403),
        ("/albums/1", "/albums/private;x", 403),
        ("/albums/1", "/albums//private", 403),
        ("/albums/1", "/albums/../x", 400),
        ("/albums/1", "/albums/" + "a" * 9000, 414),
        ("/users/1", "/users/7", 403),
    ]:
        assert after(site, RequestSpec("GET", admitted, token), target=target).status == status, target[:30]
    assert after(site, RequestSpec("GET", "/albums/1", token), target="/albums/2").status == 200
    assert site.context.decision.path == "/albums/2"


def test_an_admission_under_a_public_catch_all_does_not_spread_to_the_servers_resources(server):
    site = Wsgi(server.config(public("/*")), server)
    assert after(site, RequestSpec("GET", "/about", server.sign()), target="/album").status == 403
