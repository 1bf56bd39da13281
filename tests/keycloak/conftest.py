import pytest

from tests.support.fake_keycloak import FakeKeycloak
from tests.support.sites import Asgi, Wsgi


@pytest.fixture
def server():
    return FakeKeycloak()


@pytest.fixture(params=[Wsgi, Asgi], ids=lambda site: site.__name__)
def driver(request):
    """For what differs between sync and async."""
    return request.param
