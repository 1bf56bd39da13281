"""Callers who would use up the enforcer's caches, memory or time."""

import asyncio
import tracemalloc

from tests.support.app_calls import RequestSpec, exchange
from tests.support.fake_keycloak import public, rule
from tests.support.sites import Asgi, Wsgi

FORM = {"Content-Type": "application/x-www-form-urlencoded"}


def test_made_up_paths_do_not_push_out_the_resolved_ones(server):
    server.add("Notes", to=["alice"])
    keys = {"enforcement_mode": "PERMISSIVE", "path_cache": {"max-entries": 5}}
    site, rpt = Wsgi(server.config(rule("/notes/{id}", "Notes"), **keys), server), server.rpt("alice")
    assert site.get("/notes/1", rpt).status == 200
    assert {site.get(f"/junk/{number}").status for number in range(10)} == {200}
    server.advance(31)
    with server.pdp.outage():
        assert site.get("/notes/1", rpt).status == 200


def test_a_public_template_is_not_looked_up_for_each_url(server):
    server.add("Images", "/images/{name}", to=["alice"])
    server.add("Album", to=["alice"])
    site, rpt = (
        Wsgi(server.config(public("/images/{name}"), rule("/album", "Album")), server),
        server.rpt("alice"),
    )
    assert {site.get(f"/images/{name}", rpt).status for name in "abcdef"} == {200}
    assert site.context.has_resource_permission("Images")
    asked = [call.request.url.params for call in server.made("lookup")]
    assert sorted(each.get("uri") or each["name"] for each in asked) == ["/images/{name}", "Album", "Images"]


def test_long_headers_are_not_kept_with_an_admission(server, driver):
    server.add("Album", to=["alice"])
    site, rpt = driver(server.config(rule("/album", "Album")), server), server.rpt("alice")
    site.get("/album", rpt)
    tracemalloc.start()
    try:
        for number in range(20):
            assert site.get("/album", rpt, headers={"Origin": str(number) + "x" * 500_000}).status == 200
            site.served.clear()
        held, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert held < 4_000_000


def test_a_header_sent_thousands_of_times_is_not_read_in_a_pass_for_each(server):
    class Counting(list):
        passes = 0

        def __iter__(self):
            self.passes += 1
            return super().__iter__()

    def passes_for(count):
        names = ["Accept"] * count + [f"x-{number}" for number in range(count)]
        scope = RequestSpec("GET", "/album", headers=[(name, "a") for name in names]).scope()
        scope["headers"] = headers = Counting(scope["headers"])
        asyncio.run(exchange(site.app, scope, [{"type": "http.request"}]))
        assert len(seen.pop()) > count
        return headers.passes

    def token_source(request):
        seen.append(dict(request.headers))
        return alice

    server.add("Album", to=["alice"])
    alice = server.token("alice")
    seen = []
    config = server.config(rule("/album", "Album"), decision_cache={"lifespan": 0})
    site = Asgi(config, server, token_source=token_source)
    assert passes_for(1) == passes_for(1000)


def test_too_many_values_are_refused_before_they_are_read(server):
    server.add("Album", to=["alice"])
    claims = {"a": "{request.parameter['a']}", "b": "{request.body['/b']}"}
    config = server.config(rule("/album", "Album", claims=claims), backchannel_logout_path="/logout")
    site, alice = Asgi(config, server), server.token("alice")
    assert site.post("/album", alice, headers=FORM, body=b"x&" * 10_000).status == 413
    assert site.post("/album", alice, body=b'{"b": [' + b"1," * 100_000 + b"1]}").status == 413
    assert site.post("/logout", headers=FORM, body=b"logout_token=" + b"x" * 200_000).status == 413
    assert site.post("/album", alice, headers=FORM, body=b"x&" * 9_000).status == 200
