import shutil
import sys

import httpx
import pytest

from pep_middleware.pdp import ReferencePDP
from tests.attributes.example import FOLDER, REALM
from tests.cli.owners import findings
from tests.graphql_guard import example
from tests.support.commands import run_json
from tests.support.loopback import forwarding


def test_the_example_on_the_reference_pdp(monkeypatch, caplog):
    pdp = ReferencePDP(REALM)
    with forwarding(httpx.Client(transport=pdp.transport, base_url="http://127.0.0.1")) as server:
        example.assert_answers(server.url, monkeypatch)
    assert [record for record in caplog.records if record.name == "pep_middleware" or record.exc_info] == []


@pytest.mark.parametrize(
    ("question", "nearest"),
    [
        ('"Accounts", "manage"', []),
        ('"Acounts", "manage"', ["Accounts"]),
        ('"Accounts", "mange"', ["manage"]),
    ],
)
def test_check_finds_what_is_misspelt(own_folder, tmp_path, monkeypatch, question, nearest):
    monkeypatch.setattr(sys, "path", list(sys.path))
    shutil.copy(example.FOLDER / "keycloak.json", tmp_path)
    source = (example.FOLDER / "app.py").read_text()
    (tmp_path / "misspelt.py").write_text(source.replace('"Accounts", "manage"', question))
    realm = str(FOLDER / "realm.json")
    try:
        _, report = run_json("check", "keycloak.json", "--app", "misspelt:app", "--realm-file", realm)
    finally:
        sys.modules.pop("misspelt", None)
    problems = [(problem, fix) for problem, fix in findings(report) if "KEYCLOAK_SECRET" not in fix]
    assert [fix for _, fix in problems] == [f"the nearest is {name!r}" for name in nearest], problems
    assert all(problem.startswith("the field 'Query.accountCount'") for problem, _ in problems)
