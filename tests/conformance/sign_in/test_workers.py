"""A visit over HTTP: under a mount point, behind a proxy, on four workers, with refresh-token rotation."""

import itertools
import json
import os
import secrets
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import httpx
import pytest
from werkzeug.middleware.http_proxy import ProxyMiddleware
from werkzeug.serving import make_server

from tests.conformance.operations.redis_server import RedisServer
from tests.conformance.operations.workers import eventually, logged
from tests.conformance.sign_in.sites import (
    SESSION_SECRET,
    TOKEN_SECONDS,
    one_time_code,
    site_config,
    site_realm,
)
from tests.support.paths import ROOT
from tests.support.processes import accepts_connections, free_port, running
from tests.support.visitor import FETCH, NAVIGATION, Visitor

MOUNT, REALM = "/shop", "sign-in-workers"

_APPS = "tests.conformance.sign_in.apps"
_GUNICORN = "gunicorn --threads=4 --bind=127.0.0.1:{port} --graceful-timeout=1 --no-control-socket"
_UVICORN = "uvicorn --factory --host=127.0.0.1 --port={port} --no-access-log"
_COMMANDS = {
    "flask": f"{_GUNICORN} --env=SCRIPT_NAME={MOUNT} {_APPS}:flask_app()",
    "django": f"{_GUNICORN} --env=SCRIPT_NAME={MOUNT} {_APPS}:django_app()",
    "fastapi": f"{_UVICORN} --root-path={MOUNT} {_APPS}:fastapi_app",
}


@contextmanager
def four_behind_a_proxy(framework, folder, config, port):
    """The proxy takes the workers in turn, and gives them another `Host`."""
    (folder / "keycloak.json").write_text(json.dumps(config))

    def start(number):
        inner = free_port()
        stack.enter_context(
            running(
                [sys.executable, "-m", *_COMMANDS[framework].format(port=inner).split()],
                log=folder / f"worker-{number}.log",
                ready=lambda: accepts_connections(inner),
                env=os.environ | {"CONFIG": str(folder / "keycloak.json")},
                cwd=ROOT,
            )
        )
        target = {
            "target": f"http://127.0.0.1:{inner}",
            "host": "inner",
            "remove_prefix": framework == "fastapi",
        }
        return ProxyMiddleware(None, {MOUNT: target}, timeout=60)

    with ExitStack() as stack:
        with ThreadPoolExecutor(4) as pool:
            turns = itertools.cycle(list(pool.map(start, range(4))))
        proxy = make_server("127.0.0.1", port, lambda *arguments: next(turns)(*arguments), threaded=True)
        threading.Thread(target=proxy.serve_forever, args=[0.05], daemon=True).start()
        stack.callback(proxy.shutdown)
        yield
    assert [leak for leak in ("eyJ", SESSION_SECRET, "Traceback") if leak in logged(folder)] == []


@pytest.fixture(scope="module")
def base_url(keycloak):
    url = f"http://127.0.0.1:{free_port()}{MOUNT}"
    keycloak.import_realm(site_realm(REALM, url, logout_url=f"{url}/logout"))
    yield url
    keycloak.delete_realm(REALM)


@pytest.fixture
def redis(tmp_path):
    server = RedisServer(tmp_path)
    server.start()
    yield server
    server.close()


@pytest.fixture
def new_visitor():
    with httpx.HTTPTransport() as transport:
        yield lambda: Visitor(transport)


def visit(new_visitor, url):
    """Everything up to signing out. Returns the visitor."""
    bob = new_visitor()
    assert bob.send("GET", f"{url}/notes", FETCH).status_code == 401
    longest = f"{url}/notes?q={secrets.token_urlsafe(1200)}"[:1050]
    page = bob.sign_in(longest, "bob")
    assert (page.status_code, str(page.url)) == (200, longest)
    served = [bob.open(f"{url}/notes").text.split() for _ in range(4)]
    assert ({name for name, _ in served}, len({pid for _, pid in served})) == ({"bob"}, 4)

    refused = bob.open(f"{url}/admin")
    assert (refused.status_code, "signed in as <b>bob</b>" in refused.text) == (403, True)
    foreign = bob.send("POST", f"{url}/notes", {"Origin": "http://127.0.0.1:1"})
    assert foreign.json()["reason"] == "origin_not_allowed"

    assert 'acr_values="gold"' in bob.send("GET", f"{url}/payments", FETCH).headers["WWW-Authenticate"]
    form = bob.open(f"{url}/payments")
    assert ('name="otp"' in form.text, 'name="password"' in form.text) == (True, False)
    assert bob.submit(form, otp=one_time_code()).text.startswith("bob ")

    time.sleep(TOKEN_SECONDS)
    renewed = bob.send("GET", f"{url}/payments")
    assert (renewed.status_code, "no-store" in renewed.headers["Cache-Control"]) == (200, True)
    return bob


def sign_out(visitor, url):
    left = visitor.send("POST", f"{url}/auth/sign-out", NAVIGATION | {"Origin": url.removesuffix(MOUNT)})
    assert visitor.follow(left).text.startswith("None ")
    assert 'name="password"' in visitor.open(f"{url}/notes").text


@pytest.mark.parametrize("framework", _COMMANDS)
def test_with_a_shared_cache(keycloak, base_url, framework, redis, new_visitor, tmp_path):
    keys = {"shared-cache": {"url": redis.url}, "backchannel-logout-path": "/logout"}
    config = site_config(keycloak.url, REALM, base_url, **keys)
    with four_behind_a_proxy(framework, tmp_path, config, httpx.URL(base_url).port):
        bob = visit(new_visitor, base_url)
        for _ in range(2):  # A second use of one refresh token would show in the second round at the latest.
            time.sleep(TOKEN_SECONDS - 1)
            old = FETCH | {"Cookie": bob.header_for(base_url)}
            with ThreadPoolExecutor(12) as pool:
                answers = list(
                    pool.map(lambda headers: bob.send("GET", f"{base_url}/notes", headers), [old] * 12)
                )
            assert [(each.status_code, "Set-Cookie" in each.headers) for each in answers] == [
                (200, True)
            ] * 12
        copy = FETCH | {"Cookie": bob.header_for(base_url)}
        sign_out(bob, base_url)
        time.sleep(0.3)
        assert [new_visitor().send("GET", f"{base_url}/notes", copy).status_code for _ in range(4)] == [
            401
        ] * 4

        alice = new_visitor()
        alice.sign_in(f"{base_url}/notes", "alice")
        (user,) = keycloak.admin("GET", f"{REALM}/users", params={"username": "alice"}).json()
        keycloak.admin("POST", f"{REALM}/users/{user['id']}/logout")
        eventually(lambda: "logout: a back-channel logout" in logged(tmp_path), 10, "the logout")
        time.sleep(0.3)
        assert alice.open(f"{base_url}/").text.startswith("None ")


@pytest.mark.every_keycloak
def test_with_no_store_and_under_uma(keycloak, base_url, new_visitor, tmp_path):
    config = site_config(keycloak.url, REALM, base_url, **{"user-managed-access": {}})
    with four_behind_a_proxy("flask", tmp_path, config, httpx.URL(base_url).port):
        sign_out(visit(new_visitor, base_url), base_url)
