"""Reading the pages under `docs/`."""

import re

from tests.support.paths import ROOT

DOCS = ROOT / "docs"
CONFIGURATION = (DOCS / "configuration.md").read_text("utf-8")
FRAMEWORKS = (DOCS / "frameworks.md").read_text("utf-8")


def sections(page):
    _, *parts = re.split(r"^#+ (.+)\n", page, flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def blocks(text, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


def tables(text):
    """Each table as its rows of cells, without the heading."""
    found = re.findall(r"(?:^\|.*\n)+", text, re.MULTILINE)
    return [
        [[cell.strip() for cell in row.split("|")[1:-1]] for row in table.splitlines()[2:]] for table in found
    ]


def code(text):
    return re.findall(r"`([^`]+)`", text)


def named_blocks(page):
    """Blocks by the `title="..."` on their fence. Those with the same title are parts of one file."""
    files = {}
    text = (DOCS / page).read_text(encoding="utf-8")
    for language, title, block in re.findall(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```$', text, re.M | re.S):
        assert title or language != "python", f"{page} has a Python block with no title, which no test runs"
        if title:
            files[title] = f"{files[title]}\n\n{block}" if title in files else block
    return files
