"""`docs/rows.md`, and its example."""

from tests.support.docs import named_blocks
from tests.support.paths import ROOT

EXAMPLE = ROOT / "examples" / "teams"


def test_the_page_quotes_the_example():
    blocks = named_blocks("rows.md")
    assert len(blocks) == 5
    for name, text in blocks.items():
        assert text in (EXAMPLE / name).read_text(), name
