"""The table of requests: one module for each part of the enforcer's behaviour.

To add a case, add a `Row` to a module's `ENTRIES`. If the Java enforcer answers it differently, say how with
`Java`, and list that difference in docs/java-differences.md. `pytest tests/table -k WORDS` runs it.
"""

from tests.table.sections import (
    browsers,
    claims,
    config,
    context,
    deciding,
    failures,
    hooks,
    methods,
    modes,
    paths,
    resources,
    tls,
    tokens,
)

SECTIONS = [
    config,
    tls,
    paths,
    resources,
    modes,
    methods,
    browsers,
    tokens,
    deciding,
    claims,
    failures,
    context,
    hooks,
]
TABLE = [
    (f"{section.__name__.rpartition('.')[2]}: {entry.title}", entry)
    for section in SECTIONS
    for entry in section.ENTRIES
]
ROWS = [row for _, entry in TABLE for row in entry.rows]
SITES = list({id(row.site): row.site for row in ROWS}.values())


def entries(abilities):
    """The entries, by name, that a set-up with these abilities can run."""
    return {name: entry for name, entry in TABLE if all(row.all_needs <= abilities for row in entry.rows)}


def sites(abilities):
    return [site for site in SITES if site.needs <= abilities]
