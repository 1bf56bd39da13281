import json

from click.testing import CliRunner

from pep_middleware.cli import main

EXPECTED = [
    (200, "public"),
    (401, "no_token"),
    (200, "granted"),
    (403, "denied"),
    (401, "permission_required"),
    (200, "granted"),
]


def test_it_shows_each_answer_with_its_reason_and_no_token():
    result = CliRunner().invoke(main, ["demo"])
    answers = [line.split() for line in result.output.splitlines() if line.strip()[:3].isdigit()]
    assert result.exit_code == 0
    assert [int(words[0]) for words in answers] == [status for status, _ in EXPECTED]
    assert all(f"{reason}:" in words for words, (_, reason) in zip(answers, EXPECTED, strict=True))
    assert 'WWW-Authenticate: UMA realm="demo"' in result.output
    assert "eyJ" not in result.output


def test_the_last_request_is_admitted_on_the_rpt_alone():
    steps = json.loads(CliRunner().invoke(main, ["demo", "--json"]).output)
    assert [(step["status"], step["reason"]) for step in steps] == EXPECTED
    assert [step["source"] for step in steps if step["reason"] == "granted"] == ["server", "token"]
