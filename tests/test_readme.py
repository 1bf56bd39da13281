"""The README's snippets do what it says, on the examples' realm. So does the one on the production page."""

import json
import re
from pathlib import Path

import pytest
from fastapi import FastAPI
from fastapi.testclient import TestClient
from flask import Flask

ROOT = Path(__file__).parent.parent
pytestmark = pytest.mark.pdp(ROOT / "examples" / "realm.json")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


@pytest.fixture(autouse=True)
def config_file(tmp_path, monkeypatch):
    (tmp_path / "keycloak.json").write_text(*blocks("README.md", "json"))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("KEYCLOAK_SECRET", "any")


def flask_client(snippet):
    app = Flask(__name__)
    app.add_url_rule("/<path:path>", "any", lambda path: "ok", methods=["GET", "PUT", "DELETE"])
    exec(snippet, {"app": app})
    return app.test_client()


def fastapi_client(snippet):
    app = FastAPI()
    app.add_api_route("/{path:path}", lambda: "ok", methods=["GET", "PUT", "DELETE"])
    exec(snippet, {"app": app})
    return TestClient(app)


@pytest.mark.parametrize(("number", "client_for"), [(0, flask_client), (1, fastapi_client)])
def test_the_one_line_and_its_config(pdp, number, client_for):
    client = client_for(blocks("README.md", "python")[number])
    alice, bob = pdp.headers("alice"), pdp.headers("bob")
    assert client.get("/health").status_code == 200
    assert client.get("/notes/1").status_code == 401
    assert client.get("/notes/1", headers=bob).status_code == 200
    assert client.put("/notes/1", headers=bob).status_code == 403
    assert client.put("/notes/1", headers=alice).status_code == 200
    assert client.delete("/notes/1", headers=bob).status_code == 403
    assert client.delete("/notes/1", headers=alice).status_code == 200
    assert client.get("/else", headers=alice).status_code == 403


def test_a_notes_own_resource_decides(pdp):
    api = pdp.resource_server("notes-api")
    api.set_resource("Note 7", uris=["/notes/7"], scopes=["view"])
    api.set_policy("Only alice", "user", users=["alice"])
    api.set_permission("Private note", resources=["Note 7"], policies=["Only alice"])
    client = flask_client(blocks("README.md", "python")[0])
    for path in ("/notes/7", "/notes/7/comments"):
        assert client.get(path, headers=pdp.headers("bob")).status_code == 403
        assert client.get(path, headers=pdp.headers("alice")).status_code == 200
    for path in ("/notes", "/notes/", "/notes/8", "/notes/8/comments"):
        assert client.get(path, headers=pdp.headers("bob")).status_code == 200


def test_the_audit_hook_prints_the_fields_that_the_page_lists(pdp, capsys):
    client = fastapi_client(*blocks("docs/production.md", "python"))
    refusal = client.delete("/notes/1", headers=pdp.headers("bob")).json()
    record = json.loads(capsys.readouterr().out)
    table = (ROOT / "docs/production.md").read_text().partition("| Field |")[2].partition("\n\n")[0]
    listed = {name for row in table.splitlines()[2:] for name in re.findall(r"`(\w+)`", row.split("|")[1])}
    assert record["id"] == refusal["decision_id"]
    assert listed == record.keys()
