import pytest

from tests.enforcer.policy_sync.charts import Charts


@pytest.fixture
def server():
    return Charts()


@pytest.fixture
def warnings(caplog):
    """A function that returns what the sync has logged."""
    return lambda: [
        each.getMessage() for each in caplog.records if each.getMessage().startswith("policy-sync")
    ]
