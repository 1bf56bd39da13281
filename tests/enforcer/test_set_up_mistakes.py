"""Set-ups that are easy to get wrong."""

import asyncio
import threading

import anyio
import fastapi
import flask
import httpx
import pytest

from pep_middleware import asgi
from tests.support.app_calls import RequestSpec, call_asgi
from tests.support.fake_keycloak import public, rule
from tests.support.sites import Asgi, Wsgi


def test_the_folder_that_flask_and_quart_call_root_path_is_no_mount_point(server):
    class App:
        root_path = flask.Flask(__name__).root_path

        async def __call__(self, scope, receive, send):
            await send({"type": "http.response.start", "status": 200, "headers": []})
            await send({"type": "http.response.body", "body": scope["root_path"].encode()})

    app = asgi.PolicyEnforcerMiddleware(App(), server.config(public("/health")), pdp=server)
    answer = asyncio.run(call_asgi(app, RequestSpec("GET", "/health")))
    assert (answer.status, answer.body) == (200, b"")


def test_a_scope_that_the_resource_lacks_is_named_as_the_cause(server, caplog):
    server.add("Album", scopes=["view"], to=["alice"])
    site = Wsgi(server.config(rule("/album", "Album", GET=["veiw"])), server)
    assert site.get("/album", server.token("alice")).problem["reason"] == "scope_not_found"
    assert [record.levelname for record in caplog.records if "veiw" in record.getMessage()] == ["WARNING"]


@pytest.mark.parametrize("status", [301, 302, 303, 307, 308])
def test_a_redirect_from_a_proxy_is_named_as_the_cause(server, driver, status, caplog):
    location = "https://me:hidden@sso.example/realms/shop?key=hidden"
    server.scripts["keys"] = lambda _: httpx.Response(status, headers={"Location": location})
    assert (
        driver(server.config(rule("/album", "Album")), server).get("/album", server.token("bob")).status
        == 503
    )
    assert "a redirect to 'https://sso.example/realms/shop'" in caplog.text
    assert "'auth-server-url'" in caplog.text
    assert "hidden" not in caplog.text


def test_an_error_of_our_own_is_logged_with_its_message(server, caplog):
    site = Wsgi(server.config(rule("/a", "A")), server, token_source=lambda request: 7)
    assert site.get("/a").status == 503
    assert "token_source must return a string or None, not int" in caplog.messages[0].splitlines()[-1]


def test_a_sync_hook_does_not_wait_for_the_apps_threads(server):
    site, is_done = Asgi(lambda request: server.config(public("/*")), server), threading.Event()

    async def with_every_thread_taken():
        anyio.to_thread.current_default_thread_limiter().total_tokens = 1
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(anyio.to_thread.run_sync, is_done.wait, 5)
            await anyio.wait_all_tasks_blocked()
            answer = await call_asgi(site.app, RequestSpec("GET", "/health"))
            still_taken = anyio.to_thread.current_default_thread_limiter().borrowed_tokens
            is_done.set()
        return answer.status, still_taken

    assert anyio.run(with_every_thread_taken) == (200, 1)


@pytest.mark.filterwarnings("ignore:The `root_path` parameter is deprecated")
def test_a_mounted_app_of_another_kind_matters_only_beneath_its_mount(server):
    async def served(scope, receive, send):
        await fastapi.Response()(scope, receive, send)

    statuses = []
    for mount in ("/legacy", "/"):
        app = fastapi.FastAPI(root_path="/api")
        app.get("/api-docs")(lambda: "served")
        app.mount(mount, served)
        protected = asgi.PolicyEnforcerMiddleware(
            app, server.config(public("/api-docs"), rule("/*")), pdp=server
        )
        statuses.append(asyncio.run(call_asgi(protected, RequestSpec("GET", "/api-docs"))).status)
    assert statuses == [200, 401]


def test_a_scope_that_is_added_to_the_resource_counts_within_a_second(server):
    server.add("Notes", to=["alice"])
    site, alice = Wsgi(server.config(rule("/notes", "Notes", GET=["view"])), server), server.token("alice")
    assert site.get("/notes", alice).problem["reason"] == "scope_not_found"
    server.api.set_resource("Notes", scopes=["view"])
    server.advance(1)
    assert (site.get("/notes", alice).status, site.context.decision.scopes) == (200, ("view",))
