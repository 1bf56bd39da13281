"""Path patterns. Each line of the input is tried as a pattern, and as a request's path.

- `Pattern.parse` raises only `ValueError`, and `path_variants` only `Refused`.
- No reading of a path has a dot segment or a control character.
- `Pattern.match` agrees with a regular expression, and the index with `Pattern.match`.
- The best match does not depend on the order of the patterns.
- What a narrower pattern matches the wider one matches too, and no two are each narrower than the other.
"""

import itertools
import re
from contextlib import suppress
from types import SimpleNamespace

from pep_middleware.config.syntax.patterns import Pattern, Tail
from pep_middleware.enforcer.decision import Refused
from pep_middleware.enforcer.paths.index import Index
from pep_middleware.enforcer.paths.normalization import path_variants
from tests.fuzz.catalog import repeating

SEEDS = [
    b"/*\n/docs/*\n/docs/*.html\n/docs/a/b.html",
    b"/{tenant}/docs/*\n/a/docs/{id}\n/a/docs/7/",
    b"/v{major}.{minor}/x\n/v*\n/v1.2.3/x\n/{a}*",
    b"/a\n/a/\n//a;b=1//c\n*.css",
    b"/a/../b\n/a*b\n/{a\nx",
]
WORDS = ["/", "//", "/*", "*", "/*.", "{a}", "/{b}", "}*", ";", "/.", "\n/"]
LONG = {
    "segments": repeating("", "/a", ""),
    "parameters": repeating("/", "{a}b", "\n/", "b", ""),
    "near misses": repeating("/{a}", "b", "c{d}\n/", "bb", ""),
    "open braces": repeating("/", "{a", ""),
    "slashes": repeating("/*\n", "/", ";"),
    "matrix parameters": repeating("/*\n/", ";a", ""),
}

_MOST_LINES = 4
_SHORT = 48  # The regular expression backtracks.


def check(data):
    lines = data.decode(errors="surrogateescape").split("\n")[:_MOST_LINES]
    patterns = []
    for line in lines:
        with suppress(ValueError):
            patterns.append(Pattern.parse(line))
    written = [*lines, *(path for pattern in patterns for path in _examples(pattern))]
    paths = {reading for path in written if path.startswith("/") for reading in _readings(path)}
    nested = [
        (one, other) for one, other in itertools.permutations(patterns, 2) if one.is_narrower_than(other)
    ]
    assert not any((other, one) in nested for one, other in nested), "each is narrower than the other"
    items = [SimpleNamespace(pattern=pattern) for pattern in patterns]
    index, reversed_index = Index(items), Index(items[::-1])
    for path in paths:
        matching = [pattern for pattern in patterns if _matches(pattern, path)]
        indexed = sorted(item.pattern.text for item in index.matching(path))
        assert indexed == sorted(pattern.text for pattern in matching), "the index disagrees"
        assert _identity(index.best(path)) == _identity(reversed_index.best(path)), "order decides"
        assert all(wide in matching for narrow, wide in nested if narrow in matching), "it is not narrower"
    return bool(patterns)


def _readings(path):
    try:
        found = path_variants(path)
    except Refused:
        return ()
    assert found[0] == path, "the path as written is not checked"
    for reading in found:
        assert not {".", ".."} & set(reading.split("/")), "a dot segment got through"
        assert not re.search("[\0-\x1f\x7f-\x9f]", reading), "a control character got through"
    return found


def _examples(pattern):
    for filler, rest in (("x", ""), ("yz", "q/r"), ("x", "/")):
        yield re.sub(r"\{[^{}/]+\}", filler, pattern.text).replace("*", rest)


def _matches(pattern, path):
    matches = pattern.match(path) is not None
    if len(path) < _SHORT and len(pattern.parameters) < 5:
        stem = "".join("/" + "[^/]+".join(map(re.escape, segment)) for segment in pattern.segments)
        affix = re.escape(pattern.affix)
        tail = {Tail.NONE: "", Tail.SUFFIX: f"/.*{affix}", Tail.PREFIX: f"/{affix}.*" if affix else "(/.*)?"}
        expected = re.fullmatch(stem + tail[pattern.tail], path.removesuffix("/"))
        assert matches == bool(expected), "the regular expression disagrees"
    return matches


def _identity(item):
    return item and (
        item.pattern.segments,
        item.pattern.tail,
        item.pattern.affix,
        item.pattern.trailing_slash,
    )
