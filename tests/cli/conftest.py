import socket

import pytest


@pytest.fixture(autouse=True)
def own_folder(own_folder):
    """Every test in this folder has one."""


@pytest.fixture
def nowhere():
    """A URL that refuses connections."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"http://127.0.0.1:{held.getsockname()[1]}"
