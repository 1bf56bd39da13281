"""Each scenario runs on real Keycloak and on the reference PDP, and every response must be the same."""

import pytest

from tests.conformance.pdp import oauth_scenarios, uma_scenarios
from tests.conformance.pdp.sides import both_sides, without_ids


@pytest.mark.parametrize(
    "scenario",
    [
        oauth_scenarios.signing_in,
        oauth_scenarios.signed_assertions,
        oauth_scenarios.refreshing_and_logging_out,
        oauth_scenarios.introspecting,
        oauth_scenarios.exchanging,
        uma_scenarios.asking_for_permissions,
        uma_scenarios.managing_resources,
        uma_scenarios.sharing,
    ],
)
def test_both_servers_answer_alike(keycloak, scenario):
    with both_sides(keycloak, oauth_scenarios.realm_with_every_credential()) as sides:
        real, reference = (
            [(step, without_ids(response)) for step, response in scenario(realm_client)]
            for realm_client in sides
        )
    differences = [
        f"{step}\n  Keycloak: {expected}\n  PDP:      {actual}"
        for (step, expected), (_, actual) in zip(real, reference, strict=True)
        if expected != actual
    ]
    assert not differences, "\n".join(differences)
