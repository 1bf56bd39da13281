from contextlib import closing

import pytest

from pep_middleware.pdp import ReferencePDP
from tests.attributes.realm import REALM, Authority
from tests.attributes.sites import FRAMEWORKS
from tests.support.attribute_rules import CONNECTION


@pytest.fixture(autouse=True, scope="module")
def django_settings(django_settings):
    """Every test in this folder has them."""


@pytest.fixture(params=FRAMEWORKS, ids=lambda site: site.__name__)
def framework(request):
    return request.param


@pytest.fixture(scope="module")
def authority():
    with closing(Authority(CONNECTION["auth-server-url"], ReferencePDP(REALM))) as authority:
        yield authority
