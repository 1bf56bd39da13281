"""`name-template`: the resource whose name is built from the request."""

from ...config.syntax.placeholders import Placeholder, Template
from ...keycloak.errors import without_tokens
from ...runtime.flows import Flow
from ..decision import Reason, Refused
from ..paths.matcher import PathMatch
from ..request.values import RequestValues
from ..resources.listing import ResourceMatch
from ..resources.recorded import RecordedResources
from ..tokens.token import Token


def with_named_resource(
    resources: RecordedResources, path_match: PathMatch, by_uri: ResourceMatch | None, token: Token | None
) -> Flow[ResourceMatch]:
    """The named resource, beside any that guards the path by a narrower URI. The caller needs both.

    The name is only looked up, and the question then holds the resource's id. So no value can add to it.
    """
    rule = path_match.rule
    assert rule is not None and rule.name_template is not None  # noqa: PT018
    values = RequestValues(path_match.request, token, rule.pattern.match(path_match.path) or {})
    name = yield from _expand(rule.name_template, values)
    named = yield from resources.own(name)
    if named is None:
        detail = f"the resource server has no resource named {without_tokens(name)[:255]!r}"
        raise Refused(Reason.RESOURCE_NOT_FOUND, detail)
    beside = tuple(each for each in (by_uri.resources if by_uri else ()) if each.id != named.id)
    return ResourceMatch(rule.pattern, (named, *beside), record=beside)


def _expand(template: Template, values: RequestValues) -> Flow[str]:
    name, parts = "", template.parts
    for number, part in enumerate(parts):
        if isinstance(part, str):
            name += part
            continue
        found = yield from values.of(part)
        if len(found) != 1 or not found[0]:
            raise _refusal(part, "has several values" if len(found) > 1 else "is missing")
        # Or "a:b" and "c" would give the same name as "a" and "b:c".
        separator = parts[number + 1] if number + 2 < len(parts) else None
        if isinstance(separator, str) and (found[0] + separator).index(separator) < len(found[0]):
            raise _refusal(part, f"must not hold {separator!r}")
        name += found[0]
    return name


def _refusal(placeholder: Placeholder, fault: str) -> Refused:
    what = placeholder.source + ("" if placeholder.argument is None else f"[{placeholder.argument!r}]")
    if placeholder.source == "keycloak.access_token":
        return Refused(Reason.RESOURCE_NOT_FOUND, f"the resource's name needs {what}, which {fault}")
    return Refused(Reason.BAD_REQUEST, f"The value {what} {fault}.")
