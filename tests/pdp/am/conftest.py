from contextlib import closing

import pytest

from pep_middleware.pdp import ReferencePDP
from tests.pdp.am.clinic import Am, clinic_realm
from tests.support.processes import serving_realms


@pytest.fixture(scope="session")
def served(tmp_path_factory):
    """One `pep-middleware serve` for all tests. The realm is its second, so that routing is put to use."""
    realms = {"realm": "other"}, clinic_realm()
    with serving_realms(tmp_path_factory.mktemp("am"), *realms) as url, closing(Am(url)) as client:
        yield client


@pytest.fixture
def clinic():
    return ReferencePDP(clinic_realm())


@pytest.fixture
def am(clinic):
    return Am(transport=clinic.transport)
