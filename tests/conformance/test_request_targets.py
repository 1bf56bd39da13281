"""Request targets go byte for byte to real web servers, each of which makes its own path of them."""

import http.client
import itertools
import os
import random
import socket
import sys
from contextlib import closing
from dataclasses import dataclass

import pytest

from tests.enforcer.paths.routers.apps import DEPLOYMENTS
from tests.enforcer.paths.routers.generator import generate
from tests.support.paths import ROOT
from tests.support.processes import accepts_connections, free_port, running

SEED = os.environ.get("ROUTER_SEED", "0")
GENERATED = int(os.environ.get("ROUTER_REQUESTS", "40"))

APP = "tests.enforcer.paths.routers.served"
_UVICORN = "uvicorn {app}:asgi --port {port} --root-path={root} --lifespan off --http "
SERVERS = {
    "uvicorn-h11": _UVICORN + "h11",
    "uvicorn-httptools": _UVICORN + "httptools",
    "hypercorn": "hypercorn asgi:{app}:asgi -b 127.0.0.1:{port} --root-path={root} -w 0",
    "hypercorn-wsgi": "hypercorn wsgi:{app}:wsgi -b 127.0.0.1:{port} --root-path={root} -w 0",
    "gunicorn": "gunicorn {app}:wsgi -b 127.0.0.1:{port} --env SCRIPT_NAME={root}",
}

# `{}` is a guarded path, less its first slash.
FORMS = [
    *("/{}", "{}", "//{}", "///{}", "/{}/", "%2F{}", "/%2F{}", "\\{}", "/./{}", "/static/../{}", ";/{}"),
    *("http://host/{}", "HTTP://host:80/{}", "https://user@host/{}", "http://host//{}", "http:///{}"),
    *("http://host/{};a", "http://host/{}%3Fa", "http://host/{}%23a", "http://static/{}", "http://host?/{}"),
    *("http:/{}", "http:{}", "x:/{}", "http%3A//host/{}", "%20/{}", "%09/{}", "//host/{}", "//static/{}"),
    *("*", "*/{}", "host:80", "host:80/{}", "?/{}", "http://host", "static/../{}"),
    *("/{}#", "/{}#a", "/{}#/static/a", "/{}?#a", "/static/a#/../../{}", "#/{}", "/{};a", "/{}\t"),
    *("/api{}", "/static/api/{}", "/static/api{}", "/api/api/{}", "http://api/{}"),
]
GUARDS = ["keycloak-rules-public", "am-rules-public", "keycloak-catch-all-public", "am-catch-all-public"]
GUARDED = {"/", "/admin", "/users", "/notes/7"}


@dataclass
class Server:
    name: str
    root: str
    port: int

    @property
    def deployments(self):
        is_async = ":asgi" in SERVERS[self.name]
        return [each for each in DEPLOYMENTS.values() if each.is_async == is_async]

    def get(self, target, deployment, guard=""):
        """The status, and the URL that a handler took the request for, if one ran."""
        head = f"GET {target} HTTP/1.1\r\nHost: host\r\nX-Site: {deployment.name} {guard}\r\n"
        with socket.create_connection(("127.0.0.1", self.port), timeout=30) as connection:
            connection.sendall(f"{head}Connection: close\r\n\r\n".encode())
            with closing(http.client.HTTPResponse(connection)) as response:
                try:
                    response.begin()
                except ConnectionError:  # Some servers just hang up on a target that they cannot read.
                    return None, None
                return response.status, response.read().decode().strip(
                    '"'
                ) if response.status == 200 else None

    def start_of(self, deployment):
        """What a client puts before a route. uvicorn adds its root path itself."""
        if self.root:
            return ("" if self.name.startswith("uvicorn") else self.root) + deployment.prefix
        return (deployment.own_mount_point if deployment.is_async else "") + deployment.prefix


@pytest.fixture(scope="module", params=list(itertools.product(SERVERS, ["", "/api"])), ids=" ".join)
def server(request, tmp_path_factory):
    (name, root), port = request.param, free_port()
    with running(
        [sys.executable, "-m", *SERVERS[name].format(app=APP, port=port, root=root).split()],
        log=tmp_path_factory.mktemp("server") / "log",
        ready=lambda: accepts_connections(port),
        cwd=ROOT,
    ):
        yield Server(name, root, port)


def test_no_target_reaches_a_guarded_handler(server):
    admitted = []
    for deployment in server.deployments:
        rng, start = random.Random(f"{SEED} {deployment.name}"), server.start_of(deployment)
        paths = {f"{start}/admin"[1:], f"{deployment.prefix}/admin"[1:]}
        targets = {form.format(path) for form in FORMS for path in paths}
        targets |= {generate(rng, start)[0] for _ in range(GENERATED)}
        reaching = [target for target in sorted(targets) if server.get(target, deployment)[1] in GUARDED]
        assert f"{start}/admin" in reaching
        for target, guard in itertools.product(reaching, GUARDS):
            if (ran := server.get(target, deployment, guard)[1]) in GUARDED:
                admitted.append(f"{deployment.name}, {guard}: {target!r} ran {ran}")
    assert not admitted, f"{len(admitted)} wrongly admitted:\n" + "\n".join(sorted(admitted, key=len)[:20])


def test_ordinary_requests_get_through(server):
    for deployment, guard in itertools.product(server.deployments, GUARDS):
        for target in ("/users/ann", "/static/api/admin.css", "/users/ann?next=http://host/a"):
            if "?" not in target or guard.startswith("keycloak"):  # An AM pattern without `?` takes no query.
                answer = server.get(server.start_of(deployment) + target, deployment, guard)
                assert answer == (200, target.partition("?")[0]), (deployment.name, guard)


def test_a_whole_url_gets_400_unless_the_server_has_made_a_path_of_it(server):
    for deployment in server.deployments:
        status, _ = server.get(f"http://host{server.start_of(deployment)}/admin", deployment, GUARDS[0])
        if server.name in ("gunicorn", "uvicorn-httptools"):
            assert (deployment.name, status) == (deployment.name, 401)
        elif server.name == "hypercorn" or (server.name, server.root) == ("uvicorn-h11", ""):
            assert (deployment.name, status) == (deployment.name, 400)
        else:
            assert (deployment.name, status in (400, 404)) == (deployment.name, True)
