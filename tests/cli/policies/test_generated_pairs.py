"""`diff` and the conversions on generated settings. In tests/conformance/policies, Keycloak is the judge."""

import pytest

from tests.support.commands import config, run, write
from tests.support.policy_pairs import EngineJudge, check_diff, random_pair


def test_diff_reports_what_the_engine_changes_and_nothing_else():
    totals = []
    for seed in range(25):
        old, new = random_pair(seed)
        totals.append(check_diff(seed, old, new, [EngineJudge(old), EngineJudge(new)], callers=8))
    assert min(map(sum, zip(*totals, strict=True))) > 50


@pytest.mark.parametrize("seed", range(8))
def test_a_policy_file_means_what_its_settings_meant(seed):
    settings = random_pair(seed)[1]
    for resource in settings["resources"]:
        resource.pop("owner", None)
    text = run("pull", config(), "--realm-file", write("settings.json", settings)).stdout
    assert run("pull", config(), "--realm-file", write("policies.yaml", text)).stdout == text
    assert run("diff", "settings.json", "policies.yaml").stdout == "Nobody gains or loses access.\n"
