"""A resource's URIs as path patterns."""

import re
from urllib.parse import unquote

from ...config.syntax.patterns import Pattern, Tail

ANY_QUERY = "?*"

# `urn:shop:*` and `invoices` are names, which people keep among the URIs.
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9+.-]*:(?!/).*|[^/*]*", re.DOTALL)


def pattern_of(uri: str) -> Pattern | None:
    """The paths that a URI guards, or None if it is no path pattern. `/a?*` guards `/a`, as in Java."""
    try:
        return Pattern.parse(uri.removesuffix(ANY_QUERY))
    except ValueError:
        return None


def fault_in(uri: str) -> str | None:
    """Why a URI that was meant as a path does not guard that path, as the end of a sentence."""
    if _NAME.fullmatch(uri):
        return None
    if uri != uri.strip():
        return "starts or ends with white space"
    if "://" in uri and not uri.startswith("/"):
        return "is a whole URL; write the path alone, without the app's mount point"
    path = uri.removesuffix(ANY_QUERY)
    if "?" in path:
        return "holds a query, but only the path is matched"
    if re.search("<[^/<]*>", path):
        return "has a parameter written as '<name>', not '{name}'"
    if unquote(path) != path:
        return "is percent-encoded, but the decoded path is matched"
    try:
        Pattern.parse(path)
    except ValueError as error:
        return str(error)
    return None


def is_missed_by_lookups(uri: str) -> bool:
    """Whether Keycloak's own matcher may fail to find a pattern of the resource server's."""
    pattern = pattern_of(uri)
    if pattern is None:
        return False
    if uri.endswith(ANY_QUERY) and (pattern.is_wildcard or pattern.trailing_slash):
        return True
    if pattern.is_exact:
        return False
    fills_part_of_a_segment = any(len(segment) > 1 and segment != ("", "") for segment in pattern.segments)
    if pattern.tail is Tail.SUFFIX:
        return bool(pattern.parameters)
    return fills_part_of_a_segment or pattern.trailing_slash or bool(pattern.affix)


def names_variant(uri: str, variant: str, written: str) -> bool:
    """Whether a URI covers, or lies above, a variant of a path but not the path as it was written."""
    pattern = pattern_of(uri)
    return pattern is not None and reaches(pattern, variant) and not reaches(pattern, written)


def reaches(pattern: Pattern, path: str) -> bool:
    """Whether the pattern matches the path, or is a record's URI that the path lies beneath."""
    if pattern.is_exact:
        path = "/".join(path.split("/")[: len(pattern.segments) + 1]) or "/"
    return pattern.match(path) is not None


def record_depth(pattern: Pattern) -> int:
    """How many segments name the record: all up to the last that has a parameter."""
    return max((number for number, segment in enumerate(pattern.segments, 1) if len(segment) > 1), default=0)


def spellings(uri: str, pattern: Pattern) -> list[str]:
    """The URIs that mean this pattern, the closest first. Keycloak tells `/a` from `/a/`, and we do not."""
    if pattern.is_wildcard:
        return [uri]
    found = [uri, uri + ANY_QUERY]
    if not uri.endswith("/"):
        found.append(uri + "/")
    elif uri != "/":
        found += [uri[:-1], uri[:-1] + ANY_QUERY]
    return found
