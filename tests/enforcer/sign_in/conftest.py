import pytest

from tests.enforcer.sign_in.web import Realm, Web


@pytest.fixture
def server():
    return Realm()


@pytest.fixture
def web(server):
    return Web(server)
