"""Keycloak's own lookup of a resource by path. The enforcer has a matcher of its own, with other rules."""

import re
from collections.abc import Iterable
from urllib.parse import unquote

from ...engine.settings import Resource
from .server import Server

# What Java's URI parser refuses.
_ILLEGAL = re.compile(r'[\x00-\x20\x7f-\xa0"<>\\^`|\[\]\s]|%(?![0-9a-fA-F]{2})')
_PARAMETER = re.compile(r"\{[^{}/]+\}")
_ORIGIN = re.compile(r"^[a-zA-Z][a-zA-Z0-9+.-]*:(?=/)")


def template_fault(uri: str) -> str | None:
    """Return why the Protection API would refuse this URI, or None."""
    if re.search("[{}]", _PARAMETER.sub("", uri)):
        return "braces must enclose one parameter name"
    if "*" in uri and not re.fullmatch(r"[^*]*/\*(\.[^*/]+)?", uri):
        return "wildcard '*' is only supported as trailing '/*' or as a suffix pattern '/*.ext'"
    return None


def resources_for(server: Server, path: str, *, matching: bool = True) -> list[Resource]:
    """Return the resources with this very URI, by name. With `matching`, fall back on the best pattern."""
    exact = sorted(server.resources_at(path), key=lambda resource: resource.name)
    match = best_match(server.resources_owned_by(server.id), path) if matching and not exact else None
    return [match] if match else exact


def best_match(resources: Iterable[Resource], target: str) -> Resource | None:
    """Return the resource whose URI fits a path best.

    An exact URI wins, then a template, a suffix, and the deepest wildcard.

    Of several resources with one URI, the last by name wins. Other ties go by Java's hash order.
    """
    path = _normalise(target)
    if path is None:
        return None
    by_name = sorted(resources, key=lambda resource: resource.name)
    by_uri = {uri: resource for resource in by_name for uri in resource.uris if uri}
    template = suffix = wildcard = ""
    # Depth and parameter count of the template that leads so far.
    lead: tuple[int, int] | None = None
    for uri in _in_hash_order(list(by_uri)):
        filled = uri if _covers(uri, path) else None
        if "{" in uri and (candidate := _fill(uri, path)) and _covers(candidate, path):
            shape = (_depth(uri), uri.count("{"))
            if lead is None or shape[0] > lead[0] or shape[1] < lead[1]:
                filled, lead = candidate, shape
        if filled is None:
            continue
        if path in (filled, re.split(r"/\*|\{", uri)[0] or "/"):
            if lead is None:
                return by_uri[uri]
            template = uri
        if uri.endswith("*"):
            if not wildcard or _depth(wildcard) < _depth(filled):
                wildcard = uri
        elif "*." in uri and path.endswith(uri[uri.index("*.") + 1 :]):
            suffix = uri
    return by_uri.get(template or suffix or wildcard)


def _normalise(target: str) -> str | None:
    text = re.sub("/+", "/", re.sub(";[^/]*", "", target))
    if _ILLEGAL.search(text):
        return None
    text = _ORIGIN.sub("", re.split("[?#]", text)[0])
    kept: list[str] = []
    for segment in text.split("/"):
        if segment == ".." and kept and kept[-1] != "..":
            kept.pop()
        elif segment not in ("", "."):
            kept.append(segment)
    path = re.sub("/+", "/", unquote("/" * text.startswith("/") + "/".join(kept)))
    return path.removesuffix("/") or path


def _covers(pattern: str, path: str) -> bool:
    if pattern.endswith("*"):
        return path.startswith(pattern[:-1]) or path == pattern[:-2]
    # What stands before a suffix pattern is not compared.
    _, marker, extension = pattern.partition("/*.")
    return path == pattern or bool(marker and path.endswith(f".{extension}"))


def _fill(template: str, path: str) -> str | None:
    """Return the template with each parameter replaced by the path's segment at that place."""
    start = template.index("{")
    if len(path) <= start or path[:start] != template[:start]:
        return None
    if _depth(template.removesuffix("/*")) > _depth(path):
        return None
    values = path[start:].split("/")
    parts = template[start:].split("/")
    for index, value in enumerate(values[: len(parts)]):
        parts[index] = value.join(_PARAMETER.split(parts[index]))
    return template[:start] + "/".join(parts)


def _depth(uri: str) -> int:
    return len(uri.rstrip("/").split("/")) if uri.strip("/") else 0


def _in_hash_order(keys: list[str]) -> list[str]:
    """Sort keys into the order in which a Java `HashMap` yields them."""
    buckets = 16
    while len(keys) > buckets * 3 // 4:
        buckets *= 2
    return sorted(keys, key=lambda key: ((code := java_hash(key)) ^ code >> 16 & 0xFFFF) % buckets)


def java_hash(text: str) -> int:
    """Return Java's `String.hashCode()`."""
    code = 0
    for character in text:
        code = (31 * code + ord(character) + 2**31) % 2**32 - 2**31
    return code
