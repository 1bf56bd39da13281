"""Callers who would use up the enforcer's connections, caches or time."""

import asyncio
import tracemalloc

from pep_middleware import Request
from pep_middleware.enforcer.request.asgi import AsgiRequest
from tests.support.app_calls import RequestSpec, call_asgi
from tests.support.fake_keycloak import public, rule
from tests.support.loopback import client_of, forwarding
from tests.support.sites import Asgi, Wsgi

FORM = {"Content-Type": "application/x-www-form-urlencoded"}


def test_requests_that_are_cancelled_at_any_point_leave_the_connections_usable(server):
    server.add("Album", to=["alice"])
    spec = RequestSpec("GET", "/album", server.token("alice"))

    async def cancel_each_a_step_later(app):
        assert (await call_asgi(app, spec)).status == 200
        for steps in range(40):
            await app._enforcer.close_async()  # So that it is caught while it connects, too.
            task = asyncio.create_task(call_asgi(app, spec))
            for _ in range(steps):
                await asyncio.sleep(0)
            task.cancel()
            await asyncio.gather(task, return_exceptions=True)
            lines = app._enforcer._source.components.realm.transport._async_pool().idle
            assert all(connection.is_idle() for line in lines for connection in line.connections)
        return (await call_asgi(app, spec)).status

    with forwarding(client_of(server)) as listener:
        keys = {"auth_server_url": listener.url, "decision_cache": {"lifespan": 0}}
        assert (
            asyncio.run(cancel_each_a_step_later(Asgi(server.config(rule("/album", "Album"), **keys)).app))
            == 200
        )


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


def test_a_header_sent_thousands_of_times_is_read_in_one_pass():
    class Counting(list):
        passes = 0

        def __iter__(self):
            self.passes += 1
            return super().__iter__()

    scope = RequestSpec(
        "GET", "/", headers=[("Origin", "a")] * 1000 + [(f"x-{n}", "a") for n in range(1000)]
    ).scope()
    scope["headers"] = headers = Counting(scope["headers"])
    request = Request(AsgiRequest(scope, None, ("/",)))
    assert (request.host, len(request.headers)) == ("app.test", 1002)
    assert headers.passes == 2


def test_too_many_values_are_refused_before_they_are_read(server):
    server.add("Album", to=["alice"])
    claims = {"a": "{request.parameter['a']}", "b": "{request.body['/b']}"}
    config = server.config(rule("/album", "Album", claims=claims), backchannel_logout_path="/logout")
    site, alice = Asgi(config, server), server.token("alice")
    assert site.post("/album", alice, headers=FORM, body=b"x&" * 10_000).status == 413
    assert site.post("/album", alice, body=b'{"b": [' + b"1," * 100_000 + b"1]}").status == 413
    assert site.post("/logout", headers=FORM, body=b"logout_token=" + b"x" * 200_000).status == 413
    assert site.post("/album", alice, headers=FORM, body=b"x&" * 9_000).status == 200
