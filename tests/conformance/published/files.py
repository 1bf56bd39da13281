"""Files that others published. They are kept beside the checkout, and without them these tests skip."""

import pytest

from tests.support.paths import ROOT

CASES = ROOT.parent / "shared" / "cases"
FILES = CASES / "real"

needs_files = pytest.mark.skipif(not CASES.is_dir(), reason=f"there is no folder {CASES}")
