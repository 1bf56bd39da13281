"""Fixtures that several folders use, and the rule that only conformance tests may skip."""

import gc

import pytest
from django.conf import UserSettingsHolder, global_settings, settings

from pep_middleware.runtime.scheduler import threads
from tests.support.configs import SECRET
from tests.support.paths import ROOT


def pytest_collection_finish():
    gc.freeze()  # Or each full garbage collection would walk all the frameworks and all the tests.


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    return _fail_if_skipped(collector, (yield))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    return _fail_if_skipped(item, (yield))


def _fail_if_skipped(node, report):
    if report.skipped and not node.path.is_relative_to(ROOT / "tests" / "conformance"):
        report.outcome = "failed"
        report.longrepr = f"Only tests in tests/conformance may skip: {report.longrepr}"
        vars(report).pop("wasxfail", None)  # pytest counts no failure that has it.
    return report


@pytest.fixture(autouse=True)
def no_lingering_jobs():
    """Or one test's background work would write to the next one's log."""
    yield
    threads.reset()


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
