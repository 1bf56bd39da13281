import pytest

from tests.enforcer.questions.teams import Teams


@pytest.fixture
def server():
    return Teams()
