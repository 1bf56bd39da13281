import re

import pytest

from pep_middleware.pdp import ReferencePDP
from tests.config.samples import CHECKS, FOLDER, SampleEnvironment, sample_names
from tests.support.loopback import client_of


def host(realm):
    url = realm.get("attributes", {}).get("frontendUrl", "http://127.0.0.1")
    return client_of(ReferencePDP(realm, url=url))


@pytest.mark.parametrize("name", sample_names())
def test_sample_does_what_it_says(name, tmp_path, monkeypatch, caplog):
    assert name in CHECKS, f"add a check for {name} to tests/config/samples.py"
    with SampleEnvironment(name, host, tmp_path, monkeypatch) as environment:
        CHECKS[name](environment)
    assert [record.message for record in caplog.records if record.levelname != "INFO"] == []


def test_checks_and_readme_name_exactly_the_samples():
    listed = re.findall(r"^\| \[`([^`/]+)", (FOLDER / "README.md").read_text(), re.MULTILINE)
    assert sorted(listed) == sorted(CHECKS) == sample_names()
