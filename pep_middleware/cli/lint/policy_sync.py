"""Which rules `policy-sync` decides in the app's process, and what keeps the others at the server."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ...config.loading import Settings
from ...config.model import Mode
from ...enforcer.components import Components
from ...enforcer.paths.matcher import AccessLevel
from ...enforcer.policy_sync.copy import LocalCopy
from ...enforcer.resources.copied import CopiedSearch
from ...engine.request import PolicyError
from ...keycloak.values import Resource
from ...runtime.flows import run
from ...runtime.scheduler import Scheduler
from ..inputs import Inputs
from .name_templates import fitting

_SOMETIMES = {
    "user": "Keycloak is asked about users whom the policy {!r} does not list",
    "group": "Keycloak is asked about a token that has no groups, or bare group names, for the policy {!r}",
    "regex": "Keycloak is asked about a long or structured value for the policy {!r}",
}


@dataclass(frozen=True, slots=True)
class WhereDecided:
    """`decided` is `local`, `partly local` or `server`. `rule` is a path pattern, or a resource's URIs."""

    rule: str
    decided: str
    causes: tuple[str, ...] = ()


def where_decided(inputs: Inputs) -> list[WhereDecided]:
    """Read the settings as a worker does. Without `policy-sync`, or under UMA, the list is empty."""
    settings = inputs.settings_to_run
    if settings.enforcement.policy_sync is None or settings.enforcement.user_managed_access:
        return []
    components = Components(settings, inputs.options, scheduler=Scheduler())
    assert components.sync is not None
    run(components.sync.catch_up())
    if failure := components.sync.refresher.last_failure:
        return [WhereDecided("*", "server", (f"the settings cannot be read: {failure}",))]
    try:
        components.sync.copy.checked_policies()
    except PolicyError as error:
        return [WhereDecided("*", "server", (str(error),))]
    return list(_rows(settings, components, components.sync.copy))


def _rows(settings: Settings, components: Components, copy: LocalCopy) -> Iterator[WhereDecided]:
    search = CopiedSearch(copy.resources)
    matcher = components.matcher
    in_rules: set[str] = set()
    own = [each for each in copy.snapshot.resources.values() if each.owner == copy.snapshot.server.id]
    for rule in (rule for rule in settings.rules if rule.mode is not Mode.DISABLED):
        needed = [matcher.requirement(method, rule) for method in (*rule.methods, "")]
        scopes = [each.scopes for each in needed if each.access is AccessLevel.PERMISSION]
        resources: Sequence[Resource] = ()
        if scopes and rule.name_template is not None:
            resources = fitting(rule.name_template, own)
        elif scopes and (match := run(search.own(rule))):
            resources = match.resources
        if resources:
            in_rules.update(each.id for each in resources)
            yield _row(rule.pattern.text, copy, resources, scopes)
    for resource in own:
        if resource.uris and resource.id not in in_rules:
            row = _row(" ".join(resource.uris), copy, [resource], [()])
            # Beside rules, such a resource only narrows one, so it is shown only if it spoils a local one.
            if matcher.defers_to_server or row.causes:
                yield row


def _row(
    rule: str, copy: LocalCopy, resources: Sequence[Resource], scope_sets: Sequence[Sequence[str]]
) -> WhereDecided:
    try:
        policies = copy.checked_policies()
        for resource in resources:
            policies.check_resource(resource)
    except PolicyError as error:
        return WhereDecided(rule, "server", (str(error),))
    by_question = [policies.voters(resource, scopes) for resource in resources for scopes in scope_sets]
    voters = list(dict.fromkeys(each for found in by_question for each in found))
    always = [policies.problems[each.id] for each in voters if each.id in policies.problems]
    sometimes = [_SOMETIMES[each.type].format(each.name) for each in voters if each.type in _SOMETIMES]
    if all(any(each.id in policies.problems for each in found) for found in by_question):
        return WhereDecided(rule, "server", tuple(dict.fromkeys(always)))
    causes = tuple(dict.fromkeys(always + sometimes))
    return WhereDecided(rule, "partly local" if causes else "local", causes)
