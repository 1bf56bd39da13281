import asyncio
import functools
import logging

import pytest
from django.urls import clear_script_prefix

from tests.enforcer.paths.routers.sites import Site


@pytest.fixture
def site():
    """A function from a deployment, and a guard or none, to a `Site`."""
    logging.disable()  # The frameworks log each of thousands of 404s.
    with asyncio.Runner() as runner:
        yield functools.partial(Site, runner)
    logging.disable(logging.NOTSET)
    clear_script_prefix()
