"""`am_match`, against collected cases."""

import json

from pep_middleware.patterns import am_match
from tests.conformance.published.files import CASES, needs_files

pytestmark = needs_files


def test_every_collected_case():
    cases = json.loads((CASES / "am-patterns.json").read_text())
    wrong = [
        (case["pattern"], case["url"], mode)
        for case in cases
        for mode in (["agent", "rest"] if case["mode"] == "any" else [case["mode"]])
        if am_match(case["pattern"], case["url"], mode=mode) is not case["match"]
    ]
    assert (len(cases), wrong) == (174, [])
