"""The notes apps in `examples/`: what its README says of them, and what they must answer."""

import json
import os
import re
import shutil
import socket
import sys
import threading
from contextlib import contextmanager
from pathlib import Path

import httpx

from pep_middleware.pdp import ReferencePDP
from pep_middleware.pdp.internal import make_http_server
from tests.support.configs import bearer
from tests.support.docs import blocks, code, tables
from tests.support.paths import ROOT
from tests.support.processes import accepts_connections, running

FOLDER = ROOT / "examples"
README = (FOLDER / "README.md").read_text()
APPS = {code(folder)[0].rstrip("/"): code(app + start) for folder, _, app, start in tables(README)[0]}
"""By folder, the value of `--app` and the command that starts it."""
PATH = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"

PUBLISHED = {"id": 1, "text": "Buy milk", "status": "published"}
DRAFT = {"id": 2, "text": "Plan the party", "status": "draft"}


def copy_of(name, folder):
    """The app, without what an earlier run of its README may have left."""

    def leftovers(parent, names):
        return [
            each
            for each in names
            if Path(parent) == FOLDER / name and re.search(r"\.(json|yaml|sqlite3)$", each)
        ]

    return shutil.copytree(FOLDER / name, folder, ignore=leftovers, dirs_exist_ok=True)


def realm_with_drafts(folder):
    """The development realm that `init` wrote, with the README's policies."""
    realm = json.loads((folder / "dev-realm.json").read_text())
    (policies,) = blocks(README, "json")
    realm["clients"][1]["authorizationSettings"]["policies"] += json.loads(f"[{policies}]")
    return realm


def open_to_browsers(folder):
    """Make the admin and `/docs` public, as the README says."""
    paths = "/admin/*", "/docs", "/docs/oauth2-redirect", "/openapi.json"
    config = json.loads((folder / "keycloak.json").read_text())
    for entry in (each for each in config["policy-enforcer"]["paths"] if each["path"] in paths):
        del entry["methods"]
        entry["enforcement-mode"] = "DISABLED"
    (folder / "keycloak.json").write_text(json.dumps(config))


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


def started(command, folder, port, environment):
    return running(
        command,
        log=folder / "app.log",
        ready=lambda: accepts_connections(port),
        cwd=folder,
        # With RUN_MAIN, Django serves in this process, and leaves no child behind.
        env=environment | {"PATH": PATH, "RUN_MAIN": "true"},
    )


def assert_answers(name, server_url, port):
    """Deletes the draft. Expects `open_to_browsers` to have run."""
    with httpx.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False, verify=False, timeout=60) as http:

        def sign_in(user):
            form = {"grant_type": "password", "client_id": "myapp-dev", "username": user, "password": user}
            answer = http.post(f"{server_url}/realms/myrealm/protocol/openid-connect/token", data=form)
            return bearer(answer.raise_for_status().json()["access_token"])

        def ask(method, path, headers=None):
            answer = http.request(method, path, headers=headers)
            return answer.status_code, answer.json() if answer.is_success else answer.json()["reason"]

        alice, bob = sign_in("alice"), sign_in("bob")
        assert ask("GET", "/notes/") == (401, "no_token")
        assert ask("GET", "/notes/", bearer("not.a.token")) == (401, "invalid_token")
        assert ask("GET", "/elsewhere", alice) == (403, "no_resource")
        assert ask("PUT", "/notes/1/", alice) == (403, "method_not_listed")
        assert ask("GET", "/notes/", alice) == (200, [PUBLISHED, DRAFT])
        assert ask("GET", "/notes/", bob) == (200, [PUBLISHED])
        assert ask("GET", "/notes/1/", bob) == (200, PUBLISHED)
        assert ask("GET", "/notes/2/", alice) == (200, DRAFT)
        assert ask("GET", "/notes/2/", bob) == (403, "denied")
        assert ask("DELETE", "/notes/1/", bob) == (403, "denied")
        assert http.get("/notes/3/", headers=bob).status_code == 404
        if name == "drf_notes":
            assert ask("GET", "/notes.json", bob) == (200, [PUBLISHED])
            assert ask("GET", "/notes/2.json", bob) == (403, "denied")
            assert ask("GET", "/.json", bob)[0] == 200
            assert (
                http.get("/admin/notes/note/", headers=alice).headers["location"].startswith("/admin/login/")
            )
        if name == "fastapi_notes":
            assert ask("GET", "/openapi.json")[1]["paths"]["/notes/"]["get"]["security"]
        assert http.delete("/notes/2/", headers=alice).status_code == 204
        assert ask("GET", "/notes/", alice) == (200, [PUBLISHED])
