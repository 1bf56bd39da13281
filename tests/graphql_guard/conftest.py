import pytest

from pep_middleware import PolicyEnforcer
from pep_middleware.pdp import ReferencePDP
from tests.attributes.realm import REALM
from tests.graphql_guard.callers import settings


@pytest.fixture(scope="module")
def shared_pdp():
    return ReferencePDP(REALM)


@pytest.fixture
def pdp(shared_pdp):
    shared_pdp.reset()
    return shared_pdp


@pytest.fixture
def caller(pdp):
    """Gives a user's context under some rule lists. Only carol may `manage` Accounts."""
    enforcers = []

    def caller(user, *lists, scope=None, **keys):
        enforcers.append(PolicyEnforcer(settings(*lists) | keys, pdp=pdp))
        return enforcers[-1].context_for(pdp.token(user, scope=scope))

    yield caller
    for enforcer in enforcers:
        enforcer.close()
