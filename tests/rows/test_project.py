import pytest

from tests.rows.running import run_project

pytestmark = pytest.mark.slow


def test_both_guards_on_sqlite_and_the_reference_pdp(tmp_path):
    run_project(tmp_path, cases=3)
