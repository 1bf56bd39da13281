import pytest
from django.conf import UserSettingsHolder, global_settings, settings

from tests.enforcer.server import Server
from tests.enforcer.sites import FRAMEWORKS, Asgi, Wsgi


@pytest.fixture(autouse=True, scope="module")
def django_settings():
    """Django takes its settings once in a process, and other tests bring their own."""
    ours, before = UserSettingsHolder(global_settings), settings._wrapped
    ours.ROOT_URLCONF, ours.ALLOWED_HOSTS, ours.USE_I18N, ours.SECRET_KEY = None, ["*"], False, "unused"
    settings._wrapped = ours
    yield
    settings._wrapped = before


@pytest.fixture
def server():
    return Server()


@pytest.fixture(params=FRAMEWORKS, ids=lambda site: site.__name__)
def framework(request):
    return request.param


@pytest.fixture(params=[Wsgi, Asgi], ids=lambda site: site.__name__)
def driver(request):
    """For what differs between sync and async, but not between frameworks."""
    return request.param


@pytest.fixture(params=["asyncio", "trio"])
def loop(request):
    return request.param
