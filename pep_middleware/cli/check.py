"""`pep-middleware check`: every problem of a config, with its place and its fix."""

import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from itertools import groupby
from typing import Any, Unpack

import click

from ..config.errors import ConfigError, Problem, format_location
from ..keycloak.errors import CredentialsRefusedError, KeycloakError
from .console import EXIT_FAILED, BadInput, Unreachable, echo, echo_json, handle_errors, json_option, plural
from .inputs import InputOptions, Inputs, config_argument, input_options
from .lint.advice import advice
from .lint.coverage import Access, Coverage, RouteAccess
from .lint.offline import unused_settings
from .lint.policy_sync import WhereDecided, where_decided
from .lint.questions import QuestionCheck
from .lint.realm import realm_problems
from .lint.server import ServerCheck

_COLOURS = {"error": "red", "finding": "red", "advice": "yellow"}
_ACCESS_COLOURS = {Access.PUBLIC: "yellow", Access.UNREACHABLE: "red"}


@click.command()
@config_argument
@click.option("--server", "asks_server", is_flag=True, help="Also ask the server that the config names.")
@input_options("Also check the routes and the guards of this Flask, Django or FastAPI app.")
@json_option
def check(config: tuple[str, ...], asks_server: bool, as_json: bool, **options: Unpack[InputOptions]) -> None:
    """Find what is wrong or risky in a config. Several files are merged, as the middleware does.

    Exits 0 if there is at most advice, 1 with findings, 2 on bad input, such as a config that cannot load or
    a wrong secret, 3 if the server is unreachable.
    """
    with handle_errors(as_json):
        if asks_server and options["realm_file"] is not None:
            raise BadInput("give --server or --realm-file, not both")
        try:
            inputs = Inputs.load(config, options, warns=False)
        except ConfigError as error:
            faults = (each if isinstance(each, Problem) else Problem(each) for each in error.args)
            _report([_record(fault, "error") for fault in dict.fromkeys(faults)], [], [], as_json)
            sys.exit(BadInput.exit_code)
    settings = inputs.settings
    problems = [
        *settings.warnings,
        *unused_settings(settings),
        *advice(settings),
        *realm_problems(inputs.pdp),
    ]
    resources, records, decided, error_code = None, [], [], 0
    facts = None
    if asks_server or inputs.pdp is not None:
        server = ServerCheck(inputs)
        try:
            problems += server.problems()
        except CredentialsRefusedError as error:
            records.append(_record(settings.places["credentials"].problem(error.log_message), "error"))
            error_code = BadInput.exit_code
        except KeycloakError as error:
            message = f"{error.log_message}; start the server, or correct the address"
            records.append(_record(settings.places["auth-server-url"].problem(message), "error"))
            error_code = Unreachable.exit_code
        resources = server.resources
        facts = server.facts
        decided = [] if records or resources is None else where_decided(inputs)
    guards = []
    if inputs.app is not None:
        coverage = Coverage(settings, inputs.app, resources)
        problems += coverage.problems()
        guards = coverage.guards
        problems += QuestionCheck(settings, inputs.app, facts).problems(guards)
    problems.sort(key=lambda problem: problem.is_advice)
    records += [_record(each, "advice" if each.is_advice else "finding") for each in problems]
    _report(records, guards, decided, as_json)
    has_findings = not all(problem.is_advice for problem in problems)
    sys.exit(error_code or (EXIT_FAILED if has_findings else 0))


def _record(problem: Problem, level: str) -> dict[str, Any]:
    """A problem as JSON. Its message names the fault and then, after a semicolon, any fix."""
    fault, _, fix = problem.message.partition("; ")
    place = format_location(problem.location)
    return {"level": level, "source": problem.source, "place": place, "problem": fault, "fix": fix or None}


def _report(
    records: Sequence[dict[str, Any]],
    guards: Sequence[RouteAccess],
    decided: Sequence[WhereDecided],
    as_json: bool,
) -> None:
    if as_json:
        synced = {"policy_sync": list(map(asdict, decided))} if decided else {}
        echo_json({"problems": records, "routes": [_guard_record(guard) for guard in guards]} | synced)
        return
    _print_routes(guards)
    _print_decided(decided)
    for record in records:
        where = ": ".join(filter(None, (record["level"], record["source"], record["place"])))
        echo(where, fg=_COLOURS[record["level"]], bold=True)
        echo(f"  {record['problem']}")
        if record["fix"]:
            echo(f"  fix: {record['fix']}")
        echo()
    counts = Counter(record["level"] for record in records).items()
    totals = [
        f"{plural(n, 'piece')} of advice" if kind == "advice" else plural(n, kind) for kind, n in counts
    ]
    echo(", ".join(totals) + "." if totals else "No problem found.", bold=True)


def _guard_record(guard: RouteAccess) -> dict[str, Any]:
    return {
        "method": guard.method,
        "route": guard.route.shown,
        "handler": guard.route.handler,
        "access": guard.access,
        "rule": guard.rule.pattern.text if guard.rule else None,
        "detail": guard.detail,
        "except": [rule.pattern.text for rule in guard.exceptions],
    }


def _print_routes(guards: Sequence[RouteAccess]) -> None:
    rows = list(_rows(guards))
    if not rows:
        return
    heading = ("METHOD", "ROUTE", "ACCESS", "RULE")
    widths = [min(max(map(len, column)), 48) for column in zip(heading, *rows, strict=False)]
    echo("  ".join(map(str.ljust, heading, widths)).rstrip(), bold=True)
    for row in rows:
        echo("  ".join(map(str.ljust, row, (*widths, 0))), fg=_ACCESS_COLOURS.get(Access(row[2])))
    echo()


def _print_decided(decided: Sequence[WhereDecided]) -> None:
    if not decided:
        return
    width = min(max(len("RULE"), *(len(each.rule) for each in decided)), 48)
    echo(f"{'RULE':<{width}}  DECIDED", bold=True)
    for each in decided:
        echo(f"{each.rule:<{width}}  {each.decided}", fg=None if each.decided == "local" else "yellow")
        for cause in each.causes:
            echo(f"  {cause}")
    echo()


def _rows(guards: Sequence[RouteAccess]) -> Iterator[tuple[str, ...]]:
    """The table's rows. A handler for any method gets one row if the usual methods have equal access."""
    for route, of_route in groupby(guards, key=lambda guard: guard.route):
        by_method = {guard.method: _cells(guard) for guard in of_route}
        alike = set(by_method.values())
        if route.methods is None and len(alike) == 1:
            by_method = {"*": alike.pop()}
        yield from ((method, route.shown, *cells) for method, cells in by_method.items())


def _cells(guard: RouteAccess) -> tuple[str, str, str]:
    others = ", ".join(repr(rule.pattern.text) for rule in guard.exceptions)
    detail = f"{guard.detail}; some paths go to {others}" if others else guard.detail
    return guard.access, guard.rule.pattern.text if guard.rule else "-", detail
