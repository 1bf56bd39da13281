import pytest

from tests.conformance.policies.live import live_realm


@pytest.fixture(scope="package")
def realm(keycloak):
    with live_realm(keycloak) as live:
        yield live


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
