import sys

import pytest


@pytest.fixture(autouse=True)
def own_modules(monkeypatch):
    """The commands import a test's `own.py` into this process."""
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    for name in ("KEYCLOAK_URL", "KEYCLOAK_SECRET"):
        monkeypatch.delenv(name, raising=False)
    yield
    sys.modules.pop("own", None)
