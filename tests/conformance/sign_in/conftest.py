import httpx
import pytest

from tests.conformance.sign_in.live import LiveSite
from tests.support.processes import free_port
from tests.support.visitor import Visitor


@pytest.fixture
def port():
    return free_port()


@pytest.fixture
def site(keycloak, port):
    return LiveSite(keycloak, f"http://127.0.0.1:{port}")


@pytest.fixture
def bob():
    with httpx.HTTPTransport() as transport:
        yield Visitor(transport)
