import pytest

from pep_middleware.pdp import ReferencePDP
from tests.support.configs import REALM_FILE


@pytest.fixture
def notes():
    """The decision point of the examples' realm."""
    return ReferencePDP.from_file(REALM_FILE)
