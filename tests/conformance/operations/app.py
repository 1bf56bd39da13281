"""What a worker serves: under `/NAME`, an app behind the config `NAME.json`, built on first use.

So a test gets enforcers that know nothing yet, without waiting for new processes.
"""

import asyncio
import functools
import json
import logging
import os
import threading
from pathlib import Path

from werkzeug.test import Client

from pep_middleware import asgi, authorization_context, wsgi
from pep_middleware.client import KeycloakError, Resource

_building = threading.Lock()


def _sites(middleware, app):
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(process)d %(levelname)s %(message)s")
    build = functools.cache(lambda name: middleware(app, config=Path(os.environ["SITES"], f"{name}.json")))

    def site(name):
        with _building:
            return build(name)

    return site


def _album(path):
    """No permission names it, so it closes its path to everyone."""
    uri = "/albums/" + path.rpartition("/")[2]
    return Resource(name=uri, uris=[uri], scopes=["view"])


def _report(context):
    return json.dumps({"reason": context.decision.reason, "source": context.decision.source}).encode()


def _wsgi_app(environ, start_response):
    context, status = authorization_context(environ), "200 OK"
    if environ["PATH_INFO"].startswith("/close-album/"):
        try:
            context.client.create_resource(_album(environ["PATH_INFO"]))
        except KeycloakError:
            status = "502 Bad Gateway"
    body = _report(context)
    start_response(status, [("Content-Length", str(len(body)))])
    return [body]


async def _asgi_app(scope, receive, send):
    context, status = authorization_context(scope), 200
    if "/close-album/" in scope["path"]:
        try:
            await context.async_client.create_resource(_album(scope["path"]))
        except KeycloakError:
            status = 502
    await send({"type": "http.response.start", "status": status, "headers": []})
    await send({"type": "http.response.body", "body": _report(context)})


def sync_application():
    site = _sites(wsgi.PolicyEnforcerMiddleware, _wsgi_app)

    def application(environ, start_response):
        def start(status, headers):
            return start_response(status, [*headers, ("X-Worker", str(os.getpid()))])

        _, name, *rest = environ["PATH_INFO"].split("/")
        if not name:
            start("200 OK", [("Content-Length", "0")])
            return []
        return site(name)(environ | {"SCRIPT_NAME": f"/{name}", "PATH_INFO": "/" + "/".join(rest)}, start)

    if "BEFORE_FORK" in os.environ:
        # Leaves open connections and filled caches for the workers to inherit.
        path, token = os.environ["BEFORE_FORK"].split()
        status = Client(application).get(path, headers={"Authorization": f"Bearer {token}"}).status_code
        assert status == 200
    return application


def async_application():
    site = _sites(asgi.PolicyEnforcerMiddleware, _asgi_app)

    async def application(scope, receive, send):
        async def send_signed(message):
            if message["type"] == "http.response.start":
                message["headers"] = [*message["headers"], (b"x-worker", b"%d" % os.getpid())]
            await send(message)

        name = scope["path"].split("/")[1]
        if not name:
            await send_signed({"type": "http.response.start", "status": 200, "headers": []})
            await send({"type": "http.response.body"})
            return
        serving = site(name)(scope | {"root_path": f"/{name}"}, receive, send_signed)
        if scope["method"] != "GET":
            await serving
            return
        # As Django and Hypercorn do, and uvicorn does not: a client that leaves has its request cancelled.
        async with asyncio.TaskGroup() as tasks:
            task = tasks.create_task(serving)
            watch = tasks.create_task(_disconnection(receive))
            watch.add_done_callback(lambda _: task.cancel())
            task.add_done_callback(lambda _: watch.cancel())

    return application


async def _disconnection(receive):
    while (await receive())["type"] != "http.disconnect":
        pass
