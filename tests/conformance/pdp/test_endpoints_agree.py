"""Each story runs on real Keycloak and on the reference PDP, and every response must be the same."""

import pytest

from tests.conformance.pdp import oauth_stories, uma_stories
from tests.conformance.pdp.sides import both_sides, without_ids


@pytest.mark.parametrize(
    "story",
    [
        oauth_stories.signing_in,
        oauth_stories.signed_assertions,
        oauth_stories.refreshing_and_logging_out,
        oauth_stories.introspecting,
        oauth_stories.exchanging,
        uma_stories.asking_for_permissions,
        uma_stories.managing_resources,
        uma_stories.sharing,
    ],
)
def test_both_servers_answer_alike(keycloak, story):
    with both_sides(keycloak, oauth_stories.realm_with_every_credential()) as sides:
        real, reference = (
            [(step, without_ids(response)) for step, response in story(wire)] for wire in sides
        )
    differences = [
        f"{step}\n  Keycloak: {expected}\n  PDP:      {actual}"
        for (step, expected), (_, actual) in zip(real, reference, strict=True)
        if expected != actual
    ]
    assert not differences, "\n".join(differences)
