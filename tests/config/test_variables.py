"""`${env.NAME}` in values, and numbers and booleans in quotes."""

import pytest

from pep_middleware.pdp import ReferencePDP
from tests.support.configs import (
    CONNECTION,
    NOTES,
    SECRET,
    api_client,
    assert_guards_notes,
    bearer,
    example_realm,
    outcome,
    problems,
    protect,
)


@pytest.fixture
def value_of(notes):
    """What a text in the config becomes, read back from a pushed claim."""

    def read(text):
        client = protect(CONNECTION | {"claim-information-point": {"claims": {"it": text}}}, pdp=notes)
        return client.get("/notes", headers=bearer(notes.token("bob"))).json["claims"]["it"][0]

    return read


@pytest.fixture(autouse=True)
def environment(monkeypatch):
    monkeypatch.delenv("PEP_UNSET", raising=False)
    monkeypatch.setenv("PEP_SET", "blue")
    monkeypatch.setenv("PEP_EMPTY", "")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("${env.PEP_SET}", "blue"),
        ("${env.PEP_SET:red}", "blue"),
        ("${env.PEP_UNSET:red}", "red"),
        ("<${env.PEP_UNSET:}>", "<>"),
        ("<${env.PEP_EMPTY:red}>", "<>"),
        ("${env.PEP_UNSET:http://127.0.0.1:8080/a}", "http://127.0.0.1:8080/a"),
        ("a-${env.PEP_SET}-${env.PEP_UNSET:b}-${env.PEP_SET}", "a-blue-b-blue"),
        ("$PEP_SET costs $5", "$PEP_SET costs $5"),
    ],
)
def test_expansion(text, expected, value_of):
    assert value_of(text) == expected


def test_a_variables_value_is_data(monkeypatch):
    awkward = r'a"b\1\g<0>${env.PEP_SET}{c}é'
    realm = example_realm()
    api_client(realm)["secret"] = awkward
    monkeypatch.setenv("PEP_SECRET", awkward)
    config = CONNECTION | {"credentials": {"secret": "${env.PEP_SECRET}"}, "paths": [NOTES]}
    with pytest.warns(UserWarning, match="only that very text is accepted"):
        pdp = ReferencePDP(realm)
    assert_guards_notes(config, pdp)


def test_variables_work_at_any_depth(monkeypatch, notes):
    monkeypatch.setenv("PEP_SECRET", SECRET)
    methods = [{"method": "${env.PEP_UNSET:DELETE}", "scopes": ["${env.PEP_UNSET:delete}"]}]
    rule = {"name": "${env.PEP_UNSET:Notes}", "path": "/${env.PEP_UNSET:notes}/*", "methods": methods}
    config = {"credentials": {"secret": "${env.PEP_SECRET}"}, "policy-enforcer": {"paths": [rule]}}
    assert_guards_notes(CONNECTION | config, notes)


@pytest.mark.parametrize(
    ("change", "location"),
    [
        ({"auth-server-url": "${env.PEP_UNSET}"}, "auth-server-url"),
        ({"credentials": {"secret": "${env.PEP_UNSET}"}}, "credentials.secret"),
        ({"policy-enforcer": {"lazy-load-paths": "${env.PEP_UNSET}"}}, "policy-enforcer.lazy-load-paths"),
        ({"paths": [{"path": "/a", "scopes": ["view", "${env.PEP_UNSET}"]}]}, "paths[0].scopes[1]"),
        ({"truststore": "${env.PEP_UNSET}"}, "truststore"),
        (
            {"claim-information-point": {"claims": {"a": "${env.PEP_UNSET}"}}},
            "claim-information-point.claims.a",
        ),
    ],
)
def test_an_unset_variable_is_one_problem_that_names_it(change, location):
    assert problems(CONNECTION | change) == [
        f"{location}: the environment variable 'PEP_UNSET' is not set; export it first"
    ]


def test_an_empty_variable_is_no_secret():
    config = CONNECTION | {"credentials": {"secret": "${env.PEP_EMPTY}"}}
    assert problems(config) == ["credentials.secret: must not be empty"]


@pytest.mark.parametrize("text", ["${env.PEP_SET", "${env.}", "${env.PEP_UNSET:${env.PEP_SET}}"])
def test_a_malformed_variable_is_refused(text):
    (problem,) = problems(CONNECTION | {"resource": text})
    assert problem.startswith("resource: ")
    assert "${env.NAME}" in problem


@pytest.mark.parametrize("text", ["${PEP_SET}", "${PEP_SET:red}", "${ENV.PEP_SET}", "${env:PEP_SET}"])
def test_a_variable_in_another_syntax_is_not_taken_as_the_secret_in_silence(text, caplog):
    try:
        protect(CONNECTION | {"credentials": {"secret": text}})
    except ValueError as error:
        said = str(error)
    else:
        said = caplog.text
    assert "${env.NAME}" in said


@pytest.mark.parametrize(("word", "status"), [("true", 401), ("TRUE", 401), ("false", 200), ("False", 200)])
def test_a_quoted_boolean_has_its_meaning(word, status, notes):
    config = CONNECTION | {"paths": [NOTES], "enforcement-mode": "PERMISSIVE", "bearer-only": word}
    assert protect(config, pdp=notes).get("/other").status_code == status


@pytest.mark.parametrize(("word", "reason"), [("true", "permission_required"), ("false", "granted")])
def test_uma_can_be_switched_by_a_variable(word, reason, notes):
    client = protect(CONNECTION | {"user-managed-access": f"${{env.PEP_UNSET:{word}}}"}, pdp=notes)
    assert client.get("/notes", headers=bearer(notes.token("bob"))).json["reason"] == reason


@pytest.mark.parametrize(("lifespan", "source"), [("0", "server"), ("60000", "cache"), (6e4, "cache")])
def test_a_quoted_number_has_its_meaning(lifespan, source, notes):
    client = protect(CONNECTION | {"decision-cache": {"lifespan": lifespan}}, pdp=notes)
    bob = bearer(notes.token("bob"))
    assert outcome(client.get("/notes", headers=bob)) == (200, "granted")
    assert client.get("/notes", headers=bob).json["source"] == source


@pytest.mark.parametrize(("values", "uses"), [(1, 200), (200, 1)])
def test_what_variables_add_is_limited(values, uses, monkeypatch):
    monkeypatch.setenv("PEP_LONG", "x" * 100_000)
    claims = {f"claim{number}": "${env.PEP_LONG}" * uses for number in range(values)}
    (problem,) = problems(CONNECTION | {"claim-information-point": {"claims": claims}})
    assert problem.startswith("claim-information-point.claims.claim")
    assert problem.endswith("the environment variables add more than the limit of 16 MiB")
