"""The tests of token mappers that hold on both servers, run on real Keycloak."""

from tests.conformance.pdp.test_behaviour_is_keycloaks import serve_realm  # noqa: F401
from tests.pdp.test_mappers import TestAsInKeycloak, server  # noqa: F401
