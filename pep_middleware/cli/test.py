"""`pep-middleware test`: a table of who may do what."""

import os
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click

from ..config.errors import ConfigError
from ..config.rules import Rule
from ..enforcer.decision import Reason
from .console import (
    DENIED_OR_FINDINGS,
    BadInput,
    count,
    failing_plainly,
    json_option,
    printable,
    say,
    say_json,
)
from .subject import Subject, config_argument, subject_options
from .trials.callers import client_option
from .trials.cases import Expectation, read_cases
from .trials.junit import Entry, junit_xml
from .trials.probe import mount_option
from .trials.steps import Teller, laid_out, verdict
from .trials.tables import Table
from .trials.trial import Result, Trial


@dataclass(frozen=True, slots=True)
class _Outcome:
    case: Expectation
    result: Result

    @property
    def failure(self) -> str | None:
        if self.case.is_met_by(self.result):
            return None
        return f"expected {self.case.expected}, got {verdict(self.result.in_the_end)}"

    @property
    def may_be_a_typo(self) -> bool:
        return self.case.expected in ("deny", "403") and self.result.decision.reason == Reason.NO_RESOURCE


@click.command(name="test")
@config_argument
@click.argument("cases_file", metavar="CASES")
@client_option
@mount_option
@click.option("--junit", metavar="FILE", help="Also write the results as JUnit XML.")
@subject_options()
@json_option
def run_table(
    config: tuple[str, ...],
    cases_file: str,
    client: str | None,
    mount: str,
    junit: str | None,
    realm_file: str | None,
    scripts: tuple[str, ...],
    app: str | None,
    as_json: bool,
) -> None:
    """Run a table of who may do what: CSV or JSON with user, method, path and expect.

    Exits 0 if every case holds, 1 if one fails, 2 on bad input, 3 if the server is unreachable.
    """
    with failing_plainly(as_json):
        inputs = {os.path.realpath(file) for file in (*config, cases_file, realm_file) if file}
        if junit is not None and os.path.realpath(junit) in inputs:
            raise BadInput(f"--junit would overwrite {junit}; name another file")
        table = Table(cases_file)
        for note in table.notes:
            _note(note)
        cases = read_cases(table, client, mount)
        subject = Subject.load(config, realm_file, scripts, app)
        trial, teller = Trial(subject), Teller(subject)
        outcomes = [_run(trial, case, cases_file) for case in cases]
        for outcome in outcomes:
            if outcome.may_be_a_typo:
                note = "is refused only because nothing covers its path; if that is meant, expect no_resource"
                _note(f"{outcome.case.place}: {outcome.case} {note}")
        unreached = list(_unreached(subject.settings.rules, outcomes))
        if junit is not None:
            _write_junit(junit, cases_file, outcomes, unreached, teller)
    failed = [outcome for outcome in outcomes if outcome.failure]
    if as_json:
        records = [_record(outcome, teller) for outcome in outcomes]
        totals = {"passed": len(outcomes) - len(failed), "failed": len(failed)}
        say_json(totals | {"cases": records, "unreached": unreached})
    else:
        _print(failed, len(outcomes), unreached, teller)
    sys.exit(DENIED_OR_FINDINGS if failed else 0)


def _note(text: str) -> None:
    click.echo(printable(f"Note: {text}"), err=True)


def _run(trial: Trial, case: Expectation, file: str) -> _Outcome:
    try:
        token = trial.callers.token_for(case.caller) if case.caller else None
        outcome = _Outcome(case, trial.run(case.probe, token))
    except (BadInput, ConfigError) as error:
        raise BadInput.of(error, f"{file}: {case.place}: ") from None
    if outcome.failure and (failure := trial.failure_to_decide(outcome.result.in_the_end)):
        raise type(failure)(f"{file}: {case.place}: {failure}")
    return outcome


def _unreached(rules: Sequence[Rule], outcomes: Sequence[_Outcome]) -> Iterator[dict[str, Any]]:
    """Rules that no case met, and the listed methods that none met of the other rules."""
    methods: dict[int, set[str]] = {}
    for outcome in outcomes:
        for route in outcome.result.state.path_matches:
            methods.setdefault(id(route.rule or route.gave_way), set()).add(outcome.case.probe.method)
    for rule in rules:
        met = methods.get(id(rule))
        missed = [method for method in rule.methods if method not in (met or ())]
        if met is None or missed:
            yield {"rule": rule.pattern.text, "methods": missed if met else None, "place": str(rule.place)}


def _unreached_lines(unreached: Sequence[dict[str, Any]]) -> Iterator[str]:
    for each in unreached:
        methods = f"{', '.join(each['methods'])} " if each["methods"] else ""
        yield f"No case reached {methods}{each['rule']}  ({each['place']})"


def _explanation(outcome: _Outcome, teller: Teller) -> list[str]:
    return [line for _, line in laid_out(teller.steps(outcome.result))] if outcome.failure else []


def _record(outcome: _Outcome, teller: Teller) -> dict[str, Any]:
    case = outcome.case
    return {
        "place": case.place,
        "user": case.caller and case.caller.name,
        "method": case.probe.method,
        "path": case.probe.shown,
        "expect": case.expected,
        "passed": outcome.failure is None,
        "decision": teller.record(outcome.result),
    }


def _print(
    failed: Sequence[_Outcome], total: int, unreached: Sequence[dict[str, Any]], teller: Teller
) -> None:
    for outcome in failed:
        say(f"FAIL {outcome.case.place}: {outcome.case}: {outcome.failure}", fg="red", bold=True)
        for line in _explanation(outcome, teller):
            say(f"  {line}")
        say()
    for line in _unreached_lines(unreached):
        say(line, fg="yellow")
    summary = f"{count(total, 'case')}: {total - len(failed)} passed, {len(failed)} failed."
    say(summary, fg="red" if failed else "green", bold=True)


def _write_junit(
    file: str, suite: str, outcomes: Sequence[_Outcome], unreached: Sequence[dict[str, Any]], teller: Teller
) -> None:
    entries = [
        Entry(
            f"{each.case.place}: {each.case}",
            each.result.decision.duration,
            each.failure,
            _explanation(each, teller),
        )
        for each in outcomes
    ]
    try:
        Path(file).parent.mkdir(parents=True, exist_ok=True)
        Path(file).write_bytes(junit_xml(suite, entries, list(_unreached_lines(unreached))))
    except OSError as error:
        raise BadInput(f"{file} cannot be written: {error.strerror}") from None
