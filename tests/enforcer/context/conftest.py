import pytest

from tests.enforcer.context.teams import Teams


@pytest.fixture
def server():
    return Teams()
