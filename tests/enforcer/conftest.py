import logging

import pytest

from tests.support.fake_keycloak import FakeKeycloak
from tests.support.sites import FRAMEWORKS, Asgi, Wsgi

LOADING = {
    "eager": {},
    "lazy": {"lazy_load_paths": True},
    "cached": {"path_cache": {"lifespan": 1000}},
    "uncached": {"path_cache": {"lifespan": 0}},
}


@pytest.fixture(autouse=True, scope="module")
def django_settings(django_settings):
    """Every test in this folder has them."""


@pytest.fixture
def server():
    return FakeKeycloak()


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


@pytest.fixture
def records(caplog):
    """A function that returns the log records of decisions, admissions too."""
    caplog.set_level(logging.DEBUG, "pep_middleware")
    return lambda: [record for record in caplog.records if hasattr(record, "decision")]


@pytest.fixture(params=LOADING)
def loading(request):
    """Config keys for each way of loading resources."""
    return LOADING[request.param]
