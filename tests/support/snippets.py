"""The code blocks of a page of the manual."""

import re

from tests.support.paths import ROOT

DOCS = ROOT / "docs"


def named_blocks(page):
    """Blocks by the `title="..."` on their fence. Those with the same title are parts of one file."""
    files = {}
    text = (DOCS / page).read_text(encoding="utf-8")
    for language, title, block in re.findall(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```$', text, re.M | re.S):
        assert title or language != "python", f"{page} has a Python block with no title, which no test runs"
        if title:
            files[title] = f"{files[title]}\n\n{block}" if title in files else block
    return files
