"""Descriptions that several commands print."""

from collections.abc import Iterable

from ..config.rules import Rule
from ..enforcer.paths.matcher import AccessLevel, Requirement

_WITHOUT_PERMISSION = {
    AccessLevel.PUBLIC: "no token is needed",
    AccessLevel.TOKEN: "any valid token will do",
    AccessLevel.CLOSED: "the method is not listed, and unlisted ones are denied",
}


def describe_requirement(requirement: Requirement, resources: Iterable[str | None]) -> str:
    if requirement.access in _WITHOUT_PERMISSION:
        return _WITHOUT_PERMISSION[requirement.access]
    scopes = (" or " if requirement.any_scope else " and ").join(map(repr, requirement.scopes))
    names = " and ".join(repr(name) for name in resources if name)
    if requirement.needs_every_scope and not scopes:
        scopes = "every scope"
    return f"needs {scopes or 'any permission'} on {names or 'its resource'}"


def resource_of(rule: Rule) -> str | None:
    """The name of the rule's resource, with `*` for each placeholder of a `name-template`."""
    if rule.name_template is None:
        return rule.name
    return "".join(part if isinstance(part, str) else "*" for part in rule.name_template.parts)
