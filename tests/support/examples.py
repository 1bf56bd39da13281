"""Runs the apps in `examples/` by the commands in its README, and says what they must answer."""

import os
import re
import shlex
import socket
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

import httpx

from pep_middleware.pdp import ReferencePDP
from pep_middleware.pdp.internal import make_http_server
from tests.support.configs import bearer
from tests.support.paths import ROOT
from tests.support.processes import accepts_connections, free_port, running

FOLDER = ROOT / "examples"
README = (FOLDER / "README.md").read_text()
APPS = sorted(path.stem for path in FOLDER.glob("*.py"))
PATH = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"


@contextmanager
def serving(realm):
    """What `pep-middleware serve` runs, in a thread. Yields its URL."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        pdp = ReferencePDP(realm, url=url)
        server = make_http_server(listener, {pdp.realm: pdp}, log=lambda _: None)
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield url
        finally:
            server.shutdown()


def _launch(word, port, logs, server_url):
    """The README's one command that has `word`, on another port."""
    (command,) = re.findall(rf"^(?!.*curl)[a-z].*\b{word}\b.* 80[08]0.*$", README, re.MULTILINE)
    return running(
        shlex.split(re.sub(r"\b80[08]0\b", str(port), command)),
        log=logs / f"{port}.log",
        ready=lambda: accepts_connections(port),
        cwd=FOLDER,
        env=os.environ | {"KEYCLOAK_URL": server_url, "PATH": PATH},
    )


@contextmanager
def running_examples(logs, server_url=None):
    """Yields the server's URL and each app's by name. With no server, `pep-middleware serve` is one."""
    words = APPS if server_url else [*APPS, "serve"]
    ports = set()
    while len(ports) < len(words):
        ports.add(free_port())
    by_word = dict(zip(words, ports, strict=True))
    urls = {word: f"http://127.0.0.1:{port}" for word, port in by_word.items()}
    server_url = server_url or urls["serve"]
    with ExitStack() as stack:
        with ThreadPoolExecutor(len(words)) as pool:
            launches = [_launch(word, port, logs, server_url) for word, port in by_word.items()]
            list(pool.map(stack.enter_context, launches))
        yield server_url, urls


def assert_answers(server_url, app_url):
    with httpx.Client(base_url=app_url, trust_env=False, verify=False, timeout=60) as http:

        def sign_in(user):
            form = {"grant_type": "password", "client_id": "notes-web", "username": user, "password": user}
            answer = http.post(f"{server_url}/realms/notes/protocol/openid-connect/token", data=form)
            return bearer(answer.raise_for_status().json()["access_token"])

        def ask(method, path, headers=None):
            answer = http.request(method, path, headers=headers)
            return answer.status_code, answer.json() if answer.is_success else answer.json()["reason"]

        alice, bob = sign_in("alice"), sign_in("bob")
        notes = {"1": "Buy milk", "2": "Water the plants"}
        assert ask("GET", "/health") == (200, {"status": "ok"})
        assert ask("GET", "/notes") == (401, "no_token")
        assert ask("GET", "/me") == (401, "no_token")
        assert ask("GET", "/notes", bearer("not.a.token")) == (401, "invalid_token")
        assert ask("GET", "/elsewhere", alice) == (403, "no_resource")
        assert ask("DELETE", "/notes/1", bob) == (403, "denied")
        assert ask("PUT", "/notes/1", alice) == (403, "method_not_listed")
        assert http.get("/notes/1", headers=bob).status_code == 405
        assert ask("GET", "/notes", bob) == (200, {"notes": notes, "may_delete": False})
        assert ask("DELETE", "/notes/1", alice) == (200, {"deleted": notes.pop("1")})
        assert ask("GET", "/notes", alice) == (200, {"notes": notes, "may_delete": True})
        assert ask("GET", "/me", bob) == (200, {"user": "bob", "permissions": {"Notes": ["view"]}})
        everything = {"Notes": ["create", "delete", "view"], "Admin": []}
        assert ask("GET", "/me", alice) == (200, {"user": "alice", "permissions": everything})
