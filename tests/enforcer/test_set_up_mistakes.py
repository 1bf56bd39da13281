"""Set-ups that are easy to get wrong."""

import asyncio

import flask
import httpx
import pytest

from pep_middleware import asgi
from tests.enforcer.server import public, rule
from tests.enforcer.sites import Wsgi
from tests.enforcer.wire import Visit, call_asgi


def test_the_folder_that_flask_and_quart_call_root_path_is_no_mount_point(server):
    class App:
        root_path = flask.Flask(__name__).root_path

        async def __call__(self, scope, receive, send):
            await send({"type": "http.response.start", "status": 200, "headers": []})
            await send({"type": "http.response.body", "body": scope["root_path"].encode()})

    app = asgi.PolicyEnforcerMiddleware(App(), server.config(public("/health")), pdp=server)
    answer = asyncio.run(call_asgi(app, Visit("GET", "/health")))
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
