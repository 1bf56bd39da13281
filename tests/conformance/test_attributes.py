"""Attribute rules on the tokens and permissions of real Keycloak."""

from contextlib import closing

import pytest

from tests.attributes import example
from tests.attributes.realm import NAME, REALM, Authority
from tests.attributes.sites import FRAMEWORKS
from tests.attributes.test_curity_examples import TestReferenceExamples  # noqa: F401
from tests.attributes.test_selection import TestOnTokens  # noqa: F401
from tests.attributes.test_serializers import TestOnGeneratedBodies, drf  # noqa: F401

pytestmark = pytest.mark.usefixtures("django_settings")


@pytest.fixture(params=FRAMEWORKS, ids=lambda site: site.__name__)
def framework(request):
    return request.param


@pytest.fixture
def tries():
    return 2000


@pytest.fixture(scope="module")
def authority(keycloak):
    keycloak.import_realm(REALM)
    with closing(Authority(keycloak.url)) as authority:
        yield authority
    keycloak.delete_realm(NAME)


def test_the_example_app(keycloak, monkeypatch):
    keycloak.import_realm(example.REALM)
    try:
        example.assert_answers(keycloak.url, monkeypatch)
    finally:
        keycloak.delete_realm(example.REALM["realm"])
