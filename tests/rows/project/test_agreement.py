"""A guard permits exactly the rows for which the server grants the row's own claims."""

import functools
import json
import random

import pytest
from cases import COLUMNS, OPTIONS, ROWS, claims_of, facts_of, random_row
from using import can, guard_for, permitted

CASES = range(OPTIONS["cases"])


@pytest.fixture(scope="session")
def is_granted(client):
    @functools.cache
    def ask(token, case, claims):
        return bool(client.entitlements(token, [f"Case {case}#view"], claims=json.loads(claims)))

    def is_granted(authz, case, row):
        return ask(authz.token, case, json.dumps(claims_of(row, facts_of(case), authz.subject)))

    return is_granted


def test_most_cases_grant_some_rows_and_deny_others(alice, is_granted):
    mixed = [case for case in CASES if len({is_granted(alice, case, row) for row in ROWS}) == 2]
    assert len(mixed) > len(CASES) / 2


@pytest.mark.parametrize("case", CASES)
def test_filter(orm, callers, is_granted, case):
    guard = guard_for(orm, f"Case {case}", facts_of(case))
    for authz in callers.values():
        assert permitted(orm, guard, authz) == [row["id"] for row in ROWS if is_granted(authz, case, row)]


@pytest.mark.parametrize("case", CASES)
def test_saved_changed_and_unsaved_objects(orm, alice, is_granted, case):
    rng = random.Random(case)
    guard = guard_for(orm, f"Case {case}", facts_of(case))
    for row, note in rng.sample(list(zip(ROWS, orm.run(orm.notes), strict=True))[3:], 4):
        assert can(orm, guard, alice, note) == is_granted(alice, case, row)
        values = {name: value for name, value in random_row(rng).items() if name in COLUMNS}
        for name, value in values.items():
            setattr(note, name, value)
        assert can(orm, guard, alice, note) == is_granted(alice, case, row | values)
        assert can(orm, guard, alice, orm.new(**values)) == is_granted(alice, case, values | {"members": []})
