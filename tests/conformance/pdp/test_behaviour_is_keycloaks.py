"""The small tests that pin the reference PDP's behaviour, run on real Keycloak."""

from contextlib import ExitStack

import pytest

from tests.conformance.pdp.sides import both_sides
from tests.pdp.test_keycloak_behaviour import *  # noqa: F403


@pytest.fixture(scope="module")
def serve_realm(keycloak):
    with ExitStack() as stack:
        yield lambda realm: stack.enter_context(both_sides(keycloak, realm))[0]
