import logging

import pytest

from tests.enforcer.conftest import django_settings, driver, framework, server

__all__ = ["django_settings", "driver", "framework", "server"]


@pytest.fixture
def records(caplog):
    """A function that returns the log records of decisions, admissions too."""
    caplog.set_level(logging.DEBUG, "pep_middleware")
    return lambda: [record for record in caplog.records if hasattr(record, "decision")]
