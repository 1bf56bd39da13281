"""The name that a config meant. Following a wrong hint opens a route, so only a slip of the keys counts."""

from collections.abc import Iterable, Sequence

from ...config.rules import Rule
from ...config.syntax.patterns import split
from ...keycloak.values import Resource


def meant_name(written: str, known: Iterable[str]) -> str | None:
    return _only(name for name in known if _is_slip(written, name))


def meant_resource(rule: Rule, rules: Sequence[Rule], known: Iterable[Resource]) -> str | None:
    """The resource whose name the rule mistypes, unless that is the resource of a path next to the rule's."""
    name, path = rule.name or "", rule.pattern.text
    if "/" in name:  # Paths that differ in one letter are two routes.
        return None

    def is_a_neighbours(resource: Resource) -> bool:
        paths = {*resource.uris, *(each.pattern.text for each in rules if each.name == resource.name)}
        return path not in paths and any(split(other)[:1] == split(path)[:1] for other in paths if other)

    return _only(each.name for each in known if _is_slip(name, each.name) and not is_a_neighbours(each))


def _only(names: Iterable[str]) -> str | None:
    found = list(names)
    return found[0] if len(found) == 1 else None


def _is_slip(written: str, name: str) -> bool:
    """Whether two names differ only in case and separators, and by one letter more, or two swapped."""
    one, other = ("".join(filter(str.isalnum, text.lower())) for text in (written, name))
    if min(len(one), len(other)) < 4:
        return bool(one) and one == other
    while one and one[:1] == other[:1]:
        one, other = one[1:], other[1:]
    while one and one[-1:] == other[-1:]:
        one, other = one[:-1], other[:-1]
    is_small = len(one + other) <= 1 or (len(one) == 2 and one == other[::-1])
    return is_small and not any(map(str.isdigit, one + other))
