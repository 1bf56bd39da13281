"""`pep-middleware test`: a table of who may do what."""

import os
import sys
from collections.abc import Iterator, Sequence
from typing import Any, Unpack

import click

from ..config.errors import ConfigError
from ..config.rules import Rule
from .console import EXIT_FAILED, BadInput, echo, echo_json, handle_errors, json_option, plural, printable
from .inputs import InputOptions, Inputs, config_argument, input_options
from .runner.cases import Expectation, Outcome, check_methods, read_cases
from .runner.explainer import Explainer
from .runner.junit import write_junit
from .runner.request_spec import mount_option
from .runner.runner import Runner
from .runner.tables import Table
from .runner.users import client_option


@click.command(name="test")
@config_argument
@click.argument("cases_file", metavar="CASES")
@client_option
@mount_option
@click.option("--junit", metavar="FILE", help="Also write the results as JUnit XML.")
@input_options()
@json_option
def run_table(
    config: tuple[str, ...],
    cases_file: str,
    client: str | None,
    mount: str,
    junit: str | None,
    as_json: bool,
    **options: Unpack[InputOptions],
) -> None:
    """Run a table of who may do what: CSV or JSON with user, method, path and expect.

    A handler's question goes in the columns ask and claims.

    Exits 0 if every case holds, 1 if one fails, 2 on bad input, 3 if the server is unreachable.
    """
    with handle_errors(as_json):
        read = {os.path.realpath(file) for file in (*config, cases_file, options["realm_file"]) if file}
        if junit is not None and os.path.realpath(junit) in read:
            raise BadInput(f"--junit would overwrite {junit}; name another file")
        table = Table(cases_file)
        for note in table.notes:
            _note(note)
        cases = read_cases(table, client, mount)
        inputs = Inputs.load(config, options)
        check_methods(table, cases, inputs.settings)
        runner, explainer = Runner(inputs), Explainer(inputs)
        outcomes = [_run(runner, explainer, case, cases_file) for case in cases]
        for outcome in outcomes:
            if outcome.doubt:
                _note(f"{outcome.case} {outcome.doubt}")
        unreached = list(_unreached(inputs.settings.rules, outcomes))
        if junit is not None:
            write_junit(junit, cases_file, outcomes, _unreached_lines(unreached))
    failed = [outcome for outcome in outcomes if outcome.failure]
    if as_json:
        totals = {"passed": len(outcomes) - len(failed), "failed": len(failed)}
        echo_json(totals | {"cases": [outcome.as_dict() for outcome in outcomes], "unreached": unreached})
    else:
        _print(failed, len(outcomes), unreached)
    sys.exit(EXIT_FAILED if failed else 0)


def _note(text: str) -> None:
    click.echo(printable(f"Note: {text}"), err=True)


def _run(runner: Runner, explainer: Explainer, case: Expectation, file: str) -> Outcome:
    try:
        token = runner.tokens.token_for(case.user) if case.user else None
        outcome = Outcome(case, runner.run(case.spec, token, case.question), explainer)
    except (BadInput, ConfigError) as error:
        raise BadInput.of(error, f"{file}: {case.place}: ") from None
    if outcome.failure and (failure := runner.failure_to_decide(outcome.result.final)):
        raise type(failure)(f"{file}: {case.place}: {failure}")
    return outcome


def _unreached(rules: Sequence[Rule], outcomes: Sequence[Outcome]) -> Iterator[dict[str, Any]]:
    """The rules that no case reached and, of the other rules, the listed methods that no case reached."""
    methods: dict[int, set[str]] = {}
    for outcome in outcomes:
        for route in outcome.result.findings.path_matches:
            methods.setdefault(id(route.rule or route.overridden), set()).add(outcome.result.decision.method)
    for rule in rules:
        met = methods.get(id(rule))
        missed = [method for method in rule.methods if method not in (met or ())]
        if met is None or missed:
            yield {"rule": rule.pattern.text, "methods": missed if met else None, "place": str(rule.place)}


def _unreached_lines(unreached: Sequence[dict[str, Any]]) -> Iterator[str]:
    for each in unreached:
        methods = f"{', '.join(each['methods'])} " if each["methods"] else ""
        yield f"No case reached {methods}{each['rule']}  ({each['place']})"


def _print(failed: Sequence[Outcome], total: int, unreached: Sequence[dict[str, Any]]) -> None:
    for outcome in failed:
        echo(f"FAIL {outcome.case}: {outcome.failure}", fg="red", bold=True)
        for line in outcome.explanation():
            echo(f"  {line}")
        echo()
    for line in _unreached_lines(unreached):
        echo(line, fg="yellow")
    summary = f"{plural(total, 'case')}: {total - len(failed)} passed, {len(failed)} failed."
    echo(summary, fg="red" if failed else "green", bold=True)
