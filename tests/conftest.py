import pytest
from django.conf import UserSettingsHolder, global_settings, settings

from tests.support.configs import SECRET


@pytest.fixture(scope="module")
def django_settings():
    """Django takes its settings once in a process, and other tests bring their own."""
    ours, before = UserSettingsHolder(global_settings), settings._wrapped
    ours.ROOT_URLCONF, ours.ALLOWED_HOSTS, ours.USE_I18N, ours.SECRET_KEY = None, ["*"], False, "unused"
    settings._wrapped = ours
    yield
    settings._wrapped = before


@pytest.fixture
def own_folder(tmp_path, monkeypatch):
    """Commands run in an empty folder, with the client's secret in `$SECRET`."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SECRET", SECRET)
    monkeypatch.delenv("PEP_PASSWORD", raising=False)
