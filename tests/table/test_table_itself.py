"""The table is well formed, and agrees with the page that lists the differences from Java."""

import re
from collections import Counter

from tests.support.paths import ROOT
from tests.table.sections import ROWS, SITES, TABLE

PAGE = ROOT / "docs" / "java-differences.md"


def test_the_page_lists_exactly_the_differences_that_rows_cite():
    text = re.sub(r"## Keys that Java lacks.*?(?=\n## |\Z)", "", PAGE.read_text(), flags=re.DOTALL)
    listed = set(re.findall(r"^\| `([a-z-]+)` \|", text, re.MULTILINE))
    assert {row.in_java.difference for row in ROWS if row.in_java} == listed


def test_no_entry_or_site_hides_another_of_the_same_name():
    for names in ([name for name, _ in TABLE], [site.name for site in SITES]):
        assert [name for name, count in Counter(names).items() if count > 1] == []


def test_a_story_stays_on_one_site():
    assert [name for name, entry in TABLE if len({row.site.name for row in entry.rows}) != 1] == []
