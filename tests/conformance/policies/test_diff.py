"""Real Keycloak judges `diff`. `make conformance-policies` runs the full number of pairs."""

import pytest

from tests.conformance.policies.live import IS_FULL_SIZE
from tests.support.policy_pairs import check_diff, random_pair


@pytest.mark.parametrize("seed", range(200 if IS_FULL_SIZE else 12))
def test_diff_reports_what_keycloak_changes_and_nothing_else(realm, seed, record_property):
    old, new = random_pair(seed)
    with realm.server(old) as before, realm.server(new) as after:
        answers, cases = check_diff(seed, old, new, [before, after], callers=6)
    record_property("changed answers", answers)
    record_property("reported cases", cases)
