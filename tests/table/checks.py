"""Plays an entry of the table against an app, and fails the test unless every answer is the expected one."""

import hashlib
import json
import re
from dataclasses import replace

import pytest

from tests.support.keycloak_versions import for_version
from tests.table.callers import REDEEMED
from tests.table.environment import STORE_PASSWORD
from tests.table.explained import ExplainingRequester
from tests.table.model import Row, Scenario
from tests.table.realms import REALM, SECRET, WRONG_SECRET
from tests.table.relay import Condition
from tests.table.requester import Requester
from tests.table.synced import SyncedRequester

TOKEN = re.compile(r"eyJ[\w-]+\.[\w-]+\.[\w-]*")


def check_cold(entry, environment, port):
    """Against an enforcer that has seen no request yet."""
    _play(
        entry,
        Requester(environment, port, entry.rows[0].site, new_enforcer=True),
        _departures_of_ours,
        "cold",
    )


def check_warm(entry, environment, port):
    """Against an enforcer that has seen the site's earlier rows, and then this very row."""
    if isinstance(entry, Row):
        requester = Requester(environment, port, entry.site, new_enforcer=False)
        _play(entry, requester, _departures_of_ours, "after other rows")
        _play(entry, requester, _departures_of_ours, "repeated")


def check_synced(entry, environment, port):
    """Against an enforcer that has read the settings. Returns the sources of the admissions."""
    is_row = isinstance(entry, Row)
    requester = SyncedRequester(environment, port, entry.rows[0].site, new_enforcer=not is_row)
    for occasion in ("synced", "synced, repeated") if is_row else ("synced",):
        _play(entry, requester, _departures_of_ours, occasion)
    return requester.sources


def check_explained(entry, environment, port):
    """The requester does the comparing. A scenario's expected answers are for an enforcer that remembers."""
    _play(
        entry,
        ExplainingRequester(environment, port, entry.rows[0].site, new_enforcer=True),
        lambda *_: [],
        "explain",
    )


def check_java(entry, environment, port):
    _play(
        entry,
        Requester(environment, port, entry.rows[0].site, new_enforcer=True),
        _departures_of_java,
        "Java",
    )


def check_logs(environment, hosts):
    """Whatever the rows made the apps log, it holds no token and no secret."""
    for host in hosts:
        log = (environment.folder / f"{host}.log").read_text()
        if TOKEN.search(log) or any(secret in log for secret in (SECRET, WRONG_SECRET, STORE_PASSWORD)):
            pytest.fail(f"The log of {host} holds a token or a secret.", pytrace=False)


def _play(entry, requester, departures_of, occasion):
    # Users sign in first, since a scenario may take the server away.
    for row in entry.rows:
        if row.caller not in (None, REDEEMED):
            row.caller(requester)
    try:
        for step in entry.steps if isinstance(entry, Scenario) else [entry]:
            if not isinstance(step, Row):
                step(requester)
                continue
            step = replace(step, expect=for_version(requester.environment.version, step.expect))
            outcome = requester.send(step)
            if departures := departures_of(step, outcome, requester):
                lines = [f"{step.title} ({occasion}): {step.request[:100]} on {step.site.name}", *departures]
                lines.append(f"got {outcome.status} {outcome.body[:300]!r}")
                pytest.fail(TOKEN.sub("<token>", "\n  ".join(lines)), pytrace=False)
    finally:
        requester.environment.relay.become(Condition.UP)


def _departures_of_ours(row, outcome, requester):
    return list(_departures(row.expect, row, outcome, requester))


def _departures_of_java(row, outcome, requester):
    # Java's refusals are bare, and how often it calls the server is no part of its answer.
    headers = {name: value for name, value in row.expect.headers.items() if name != "Cache-Control"}
    ours = replace(row.expect, headers=headers, problem=False, calls=None, decisions=None)
    from_ours = list(_departures(ours, row, outcome, requester))
    if row.in_java is None:
        return from_ours
    if not from_ours:
        return [f"the row cites the difference {row.in_java.difference}, but Java answers as we do"]
    return list(_departures(row.in_java.answer, row, outcome, requester))


def _departures(expected, row, outcome, requester):
    if outcome.status not in expected.statuses:
        yield f"expected status {' or '.join(map(str, expected.statuses))}"
    if expected.handler_runs != (outcome.receipt is not None):
        yield "the handler did not run" if expected.handler_runs else "THE HANDLER RAN"
    for name, pattern in expected.headers.items():
        value = ", ".join(outcome.headers.get_all(name, [])) or None
        if pattern is not None:
            issuer = re.escape(requester.issuer) if "<issuer>" in pattern else ""
            pattern = requester.environment.fill(pattern, realm=REALM, issuer=issuer)
        if value != pattern and not (value and pattern and re.fullmatch(pattern, value)):
            yield f"expected {name}: {pattern}, got {value}"
    observed = {"calls": outcome.calls, "decisions": outcome.decisions}
    if outcome.receipt is not None:
        observed |= _seen_by_handler(outcome.receipt)
        if outcome.receipt["body"] != hashlib.sha256(row.body).hexdigest():
            yield "the handler did not receive the body that was sent"
    for name, value in observed.items():
        if getattr(expected, name) not in (None, value):
            yield f"expected {name} {getattr(expected, name)}, got {value}"
    if expected.problem and not _is_problem_report(outcome, has_body=not row.request.startswith("HEAD ")):
        yield "expected an application/problem+json body with status, title, detail, reason and decision_id"


def _seen_by_handler(receipt):
    permissions = receipt["permissions"]
    claims = {name: values for permission in permissions for name, values in permission["claims"].items()}
    return {
        "resources": frozenset(permission["name"] for permission in permissions if permission["name"]),
        # Keycloak keeps a claim's values as a set, and an empty claim means what an absent one does.
        "pushed": {name: sorted(values) for name, values in claims.items() if values},
        "told": receipt["answer"],
    }


def _is_problem_report(outcome, *, has_body):
    if outcome.headers.get_content_type() != "application/problem+json":
        return False
    if not has_body:
        return True
    problem = json.loads(outcome.body)
    texts = (problem.get(name) for name in ("title", "detail", "reason", "decision_id"))
    names_policy = b"Permission: " in outcome.body
    return problem.get("status") == outcome.status and all(texts) and not names_policy
