"""The example, and the manual's server."""

import json
import runpy
import shutil
import sys
from pathlib import Path

import anyio
import httpx
import pytest

from tests.cli.owners import findings
from tests.conformance.in_a_thread import serving_asgi
from tests.support.commands import run_json
from tests.support.docs import blocks
from tests.support.examples import FOLDER, serving
from tests.support.mcp import WITH_SESSIONS, Wire, connected
from tests.support.paths import ROOT
from tests.support.processes import free_port

EXAMPLE = FOLDER / "mcp_server"


@pytest.fixture(autouse=True)
def in_a_copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(EXAMPLE, tmp_path / "example"))


def the_example():
    return runpy.run_path("app.py")["app"]


def the_manuals():
    names = {}
    for block in blocks((ROOT / "docs/mcp.md").read_text(), "python"):
        exec(block, names)
    return names["app"]


def test_the_example_does_what_its_readme_says(monkeypatch, capsys):
    port = free_port()
    client = runpy.run_path("client.py")
    with serving(json.loads((EXAMPLE / "realm.json").read_text())) as url:
        monkeypatch.setenv("KEYCLOAK_URL", url)
        with serving_asgi(the_example(), port):
            for user in ("alice", "bob"):
                anyio.run(client["main"], client["sign_in"](user), f"http://127.0.0.1:{port}/mcp")
    shared = ["Note 1 is shared with carol@example.com.", "Access to this resource is denied."]
    assert capsys.readouterr().out.splitlines() == [
        "Tools: list_notes share_note delete_note",
        *shared,
        "Note 2 is deleted.",
        "Tools: list_notes share_note",
        *shared,
        "The tool 'delete_note' does not exist, or you may not use it.",
    ]


@pytest.mark.pdp(EXAMPLE / "realm.json")
def test_the_manuals_server(pdp):
    with connected(the_manuals(), lambda user: pdp.token(user, client="agent")) as wire:
        assert (wire.tools("alice"), wire.tools("bob")) == (["delete_note"], [])


@pytest.mark.parametrize(
    ("right", "wrong", "found"),
    [
        ("", "", []),
        ('("Notes", "delete")', '("Ntoes", "delete")', [("the tool 'delete_note'", "'Notes'")]),
        (
            '"summarize": ("Notes", "view")',
            '"summarize": ("Notes", "veiw")',
            [("the prompt 'summarize'", "'view'")],
        ),
        ('}": ("Notes", "view")', '}": ("Note", "view")', [("the resource 'notes://{number}'", "'Notes'")]),
        ('"list_notes": ', '"list_ntoes": ', [("McpGuard lists the tool 'list_ntoes'", "'list_notes'")]),
        ('"summarize": ', '"sumarize": ', [("McpGuard lists the prompt 'sumarize'", "'summarize'")]),
        ('"share", {', '"shaer", {', [("the tool 'share_note'", "'share'")]),
        ('{"email": str}', '{"emial": str}', [("the tool 'share_note'", "'email'")]),
    ],
)
def test_check_finds_what_is_misspelt(monkeypatch, right, wrong, found):
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("misspelt.py").write_text(Path("app.py").read_text().replace(right, wrong))
    try:
        _, report = run_json("check", "keycloak.json", "--app", "misspelt:app", "--realm-file", "realm.json")
    finally:
        sys.modules.pop("misspelt", None)
    problems = [(problem, fix) for problem, fix in findings(report) if "KEYCLOAK_SECRET" not in fix]
    assert len(problems) == len(found)
    for (problem, fix), (guard, nearest) in zip(problems, found, strict=True):
        assert (problem.startswith(guard), fix) == (True, f"the nearest is {nearest}")


@pytest.mark.pdp(EXAMPLE / "realm.json")
@pytest.mark.parametrize("load", [the_example, the_manuals])
def test_a_session_serves_only_the_user_who_opened_it(pdp, load):
    port = free_port()

    def token_of(user):
        return pdp.token(user, client="agent")

    with serving_asgi(load(), port), httpx.Client(base_url=f"http://127.0.0.1:{port}") as http:
        wire = Wire(http, token_of, WITH_SESSIONS, opener="alice")

        def status(user, method):
            headers = {"authorization": f"Bearer {token_of(user)}", "accept": "text/event-stream"}
            with http.stream(method, "/mcp", headers=headers | wire.session) as response:
                return response.status_code

        assert wire.session
        assert [status("bob", "GET"), status("bob", "DELETE")] == [404, 404]
        assert wire.post("bob", {"id": 9, "method": "ping"}).status_code == 404
        assert "delete_note" in wire.tools("alice")
        assert [status("alice", "GET"), status("alice", "DELETE")] == [200, 200]
