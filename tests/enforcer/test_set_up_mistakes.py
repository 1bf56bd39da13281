"""Set-ups that are easy to get wrong."""

import asyncio

import flask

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
