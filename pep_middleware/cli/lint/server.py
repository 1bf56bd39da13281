"""Checks of a config against the server, or against the reference PDP in its place."""

from collections.abc import Iterator, Sequence

from ...config.errors import Problem
from ...config.model import Mode
from ...config.report import Place
from ...config.rules import Rule
from ...enforcer.paths.matcher import AccessLevel, PathMatcher, Requirement
from ...enforcer.resources.looked_up import LookedUpResolver
from ...enforcer.resources.resolver import Search
from ...enforcer.resources.source import ServerResources
from ...enforcer.resources.uris import fault_in, is_missed_by_lookups, pattern_of
from ...enforcer.tokens.keys import fetch_keys
from ...keycloak.errors import CredentialsRefusedError, KeycloakError
from ...keycloak.protection import find_resources
from ...keycloak.realm import Realm
from ...keycloak.values import Resource
from ...runtime.flows import run
from ..console import is_outage
from ..inputs import Inputs
from ..wording import resource_of
from .claims import read_policies
from .name_templates import fitting
from .offline import id_advice
from .permissions import without_permission
from .questions import ServerFacts
from .typos import meant_name, meant_resource

_SAMPLE_SIZE = 1000  # Users may own any number of resources.


class ServerCheck:
    def __init__(self, inputs: Inputs) -> None:
        self._inputs = inputs
        self._settings = inputs.settings
        self._realm = Realm(inputs.settings_to_run, inputs.pdp)
        self._matcher = PathMatcher(inputs.settings)
        self.resources: list[Resource] | None = None
        """The resource server's own resources. None until they have been listed."""
        self.facts: ServerFacts | None = None
        """None unless the app declares questions, and they have been looked up."""

    def problems(self) -> Iterator[Problem]:
        """Yield what the server shows to be wrong. Raise `KeycloakError` if it is down or refuses us."""
        realm, key = self._realm, "realm"
        try:
            yield from self._issuer()
            key = "credentials"
            run(realm.protection_token())
            key = "resource"
            self.resources = run(find_resources(realm, owner=realm.client_id))
        except KeycloakError as error:
            if is_outage(error) or (key == "credentials" and isinstance(error, CredentialsRefusedError)):
                raise
            yield self._settings.places[key].problem(error.log_message)
            return
        source = ServerResources(realm, self._settings.rules)
        resolver = LookedUpResolver(self._settings, source, realm, defers_to_server=False)
        search = resolver.search()
        for rule in self._settings.rules:
            if rule.mode is not Mode.DISABLED:
                yield from self._rule(rule, search, self.resources)
        yield from self._uris(self.resources)
        yield from self._ignored_records()
        yield from without_permission(self._inputs, realm, self.resources)
        if (app := self._inputs.app) is not None and app.questions:
            self.facts = ServerFacts(
                own=self.resources,
                meant={name: _meant_by(name, resolver) for name in {each.resource for each in app.questions}},
                policies=read_policies(self._inputs.pdp, realm),
            )

    def _uris(self, resources: Sequence[Resource]) -> Iterator[Problem]:
        settings = self._settings
        in_rules = {rule.pattern.text for rule in settings.rules}
        named = {rule.name for rule in settings.rules}
        for resource in resources:
            is_named = resource.name in named
            for uri in (uri for uri in resource.uris if uri not in in_rules):
                what = f"the URI {uri!r} of the resource {resource.name!r}"
                if fault := fault_in(uri):
                    message = f"{what} guards no path: it {fault}"
                    yield settings.places["resource"].problem(message, is_advice=is_named)
                elif advice := id_advice(uri):
                    yield settings.places["resource"].problem(f"{what} {advice}", is_advice=True)
                elif settings.enforcement.lazy_load_paths and is_missed_by_lookups(uri):
                    message = f"Keycloak's lookup can miss {what}; give it an entry in 'paths'"
                    yield settings.places["lazy-load-paths"].problem(message, is_advice=is_named)

    def _ignored_records(self) -> Iterator[Problem]:
        """Under `/notes/*` the resource `/notes/7` decides nothing, unless lookups are on."""
        settings = self._settings
        if settings.enforcement.lazy_load_paths or settings.enforcement.path_cache is not None:
            return
        wildcards = [
            rule
            for rule in settings.rules
            if rule.pattern.is_wildcard and not rule.pattern.parameters and rule.mode is not Mode.DISABLED
        ]
        if not wildcards:
            return
        named = {rule.name for rule in settings.rules}
        for resource in run(find_resources(self._realm, limit=_SAMPLE_SIZE)):
            for uri in resource.uris:
                pattern = pattern_of(uri)
                if resource.name in named or pattern is None or not pattern.is_exact:
                    continue
                rule = self._matcher.index.best(pattern.text)
                if rule is not None and rule in wildcards:
                    wildcards.remove(rule)  # One example is enough.
                    template = pattern.text.rstrip("/").rpartition("/")[0] + "/{id}/*"
                    yield rule.place.at("path").problem(
                        f"the resource {resource.name!r} has the URI {uri!r}, but only this rule's resource "
                        f"decides there; add the same rule for {template!r}",
                        is_advice=True,
                    )

    def _issuer(self) -> Iterator[Problem]:
        (discovered,) = run(self._realm.discover())
        settings = self._settings
        if self._inputs.pdp is not None:
            return  # An export says nothing of the server's address or its keys.
        stated = [issuer.rstrip("/") for issuer in settings.server.issuer]
        if stated and discovered not in stated:
            yield settings.places["issuer"].problem(
                f"the server calls itself {discovered!r}, and refuses tokens from another issuer; "
                "state that name, or give Keycloak a fixed host name"
            )
        keys = [key.public_key for key in run(fetch_keys(self._realm)).values()]
        if settings.realm_key is not None and settings.realm_key not in keys:
            yield settings.places["realm-public-key"].problem("is not a key of the realm; remove it")

    def _rule(self, rule: Rule, search: Search, known: Sequence[Resource]) -> Iterator[Problem]:
        needed = [
            (place, self._matcher.requirement(method, rule)) for method, place in rule.method_places.items()
        ]
        unlisted = self._matcher.requirement("", rule)
        if not self._settings.enforcement.http_method_as_scope and (rule.scopes or not rule.methods):
            needed.append((rule.place, unlisted))
        needed = [(place, each) for place, each in needed if each.access is AccessLevel.PERMISSION]
        if not needed and (rule.methods or unlisted.access is not AccessLevel.PERMISSION):
            return
        if rule.name_template is not None:
            yield from _name_template(rule, needed, fitting(rule.name_template, known))
            return
        match = run(search.own(rule))
        if match is None:
            yield _missing(rule, self._settings.rules, known)
            return
        for place, requirement in needed:
            yield from _scopes(place.at("scopes"), requirement, match.resources)


def _meant_by(name: str, resolver: LookedUpResolver) -> list[Resource]:
    found = run(resolver.names.resources_for([name]))[name]
    return [run(resolver.with_inherited_scopes(each)).value for each in found]


def _missing(rule: Rule, rules: Sequence[Rule], known: Sequence[Resource]) -> Problem:
    is_permissive = rule.mode is Mode.PERMISSIVE
    effect = "so the path is open" if is_permissive else "so every request is refused"
    if rule.name is None:
        message = f"no resource has a URI that matches {rule.pattern.text!r}, {effect}"
        fix = "add the URI to a resource, or name one with 'name'"
        return rule.place.at("path").problem(f"{message}; {fix}", is_advice=is_permissive)
    close = meant_resource(rule, rules, known)
    fix = f"the nearest is {close!r}" if close else "create it under Authorization, Resources, or with push"
    message = f"there is no resource named {rule.name!r}, {effect}"
    return rule.place.at("name").problem(f"{message}; {fix}", is_advice=is_permissive)


def _name_template(
    rule: Rule, needed: Sequence[tuple[Place, Requirement]], resources: Sequence[Resource]
) -> Iterator[Problem]:
    like = f"named like {resource_of(rule)!r}"
    if not resources:  # Only advice, since the app may be yet to create the first.
        message = f"no resource is {like}, so every request is refused; create one"
        yield rule.place.at("name-template").problem(message, is_advice=True)
        return
    present = {scope for resource in resources for scope in resource.scopes}
    for place, requirement in needed:
        for scope in (scope for scope in requirement.scopes if scope not in present):
            yield place.at("scopes").problem(
                f"{scope!r} is not a scope of any resource {like}; add it to them"
            )


def _scopes(place: Place, requirement: Requirement, resources: Sequence[Resource]) -> Iterator[Problem]:
    present = {scope for resource in resources for scope in resource.scopes}
    names = " or ".join(repr(resource.name) for resource in resources)
    missing = [scope for scope in requirement.scopes if scope not in present]
    for scope in missing:
        close = meant_name(scope, present)
        fix = f"the nearest is {close!r}" if close else "add it to the resource"
        yield place.problem(f"{scope!r} is not a scope of {names}; {fix}")
    if not missing and not any(requirement.is_met_by(each.scopes) for each in resources):
        yield place.problem(f"neither {names} has all of these; give them all to one resource")
