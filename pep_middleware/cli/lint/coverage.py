"""Which rule guards each route of an app."""

import re
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from urllib.parse import quote

from ...config.errors import Problem
from ...config.loading import Settings
from ...config.model import Mode
from ...config.rules import Rule
from ...config.syntax.patterns import SOME_TEXT, split
from ...enforcer.decision import Refused
from ...enforcer.paths.matcher import AccessLevel, PathMatch, PathMatcher
from ...enforcer.request.recorded import RecordedRequest
from ...enforcer.resources.listing import Listing
from ...enforcer.responses.redirects import Redirects
from ...keycloak.values import Resource
from ..apps.loading import App
from ..apps.route import REST, USUAL_METHODS, AppRoute
from ..apps.samples import SampleIndex
from ..runner.request_spec import RequestSpec
from ..wording import describe_requirement, resource_of

_WITH_PARAMETER = re.compile(r"[^/{]*\{[^/]*")


class Access(StrEnum):
    GUARDED = "guarded"
    PUBLIC = "public"
    UNREACHABLE = "unreachable"
    UNKNOWN = "unknown"


@dataclass(frozen=True, slots=True)
class RouteAccess:
    """How one method of one route is guarded."""

    route: AppRoute
    method: str
    access: Access
    rule: Rule | None
    detail: str
    exceptions: tuple[Rule, ...] = ()
    """Narrower rules that take some of the route's paths."""
    has_attribute_rules: bool = False
    resources: tuple[str, ...] = ()
    """The names of those on which it needs a permission, as far as they are known."""
    scopes: tuple[str, ...] = ()


class Coverage:
    """The access to each of an app's routes, and the problems that it shows."""

    def __init__(self, settings: Settings, app: App, resources: Sequence[Resource] | None) -> None:
        self._settings, self._app = settings, app
        self._matcher, self._redirects = PathMatcher(settings), Redirects(settings)
        self._resources = None if resources is None else Listing(resources)
        rules = [rule for rule in settings.rules if not rule.pattern.is_opaque]
        self._depth = max((len(rule.pattern.segments) for rule in rules), default=0) + 1
        self._rules = rules
        self._rule_samples = SampleIndex(
            (sample, (number, sample))
            for number, rule in enumerate(rules)
            for sample in rule.pattern.samples(self._depth)
        )
        self._route_samples = SampleIndex(
            (sample.rstrip("/"), route) for route in app.routes for sample in route.samples(self._depth + 1)
        )
        self.guards: list[RouteAccess] = []
        self._by_route: list[tuple[AppRoute, list[RouteAccess]]] = []
        self._narrower: list[RouteAccess] = []
        for route in app.routes:
            taken = list(self._exceptions(route))
            own = list(self._guards(route, route.sample, tuple(rule for rule, _ in taken)))
            self.guards += own
            self._by_route.append((route, own))
            self._narrower += (guard for _, path in taken for guard in self._guards(route, path))

    def problems(self) -> Iterator[Problem]:
        app, source = self._app, f"app {self._app.name}"
        if not app.has_middleware:
            fix = f"add the line for {app.framework}"
            yield Problem(f"has no PolicyEnforcerMiddleware, so nothing is enforced; {fix}", source=source)
        for route, own in self._by_route:
            # A rule that lists no method closes its path on purpose.
            closed = [g for g in own if g.access is Access.UNREACHABLE and (g.rule is None or g.rule.methods)]
            if closed and not route.is_built_in and (route.methods or len(closed) == len(own)):
                methods = ", ".join(guard.method for guard in closed)
                fix = "list the method in its rule" if closed[0].rule else f"add a rule for {route.pattern!r}"
                yield Problem(f"{methods} {route.shown} is refused for everyone; {fix}", source=source)
            for rule in own[0].exceptions if own else ():
                if not all(map(route.serves, rule.pattern.samples(self._depth))):
                    message = f"{rule.pattern.text!r} also decides some requests to the route {route.shown}"
                    fix = "if that is wrong, add a narrower rule"
                    yield rule.place.problem(f"{message}; {fix}", is_advice=True)
        for route, owner, rule in self.caught():
            fault = f"{rule.pattern.text!r} is the rule of {owner.shown}, but also decides {route.shown}"
            yield rule.place.problem(f"{fault}; add a rule for {route.pattern!r}")
        if route_with_cors := self._with_refused_preflight():
            fault = f"{route_with_cors.inner_cors} runs after the enforcer, which refuses preflights"
            move = "" if app.framework == "Flask" else "run it before the enforcer, or "
            message = f"{fault} to {route_with_cors.shown}; {move}set 'enable-cors' to true"
            yield Problem(message, source=source)
        yield from self._routes_that_look_alike()
        yield from self._suffixes_with_other_rules()
        for message in self._attribute_rule_bypasses():
            yield Problem(message, source=source)
        used = {id(rule) for guard in self.guards for rule in (guard.rule, *guard.exceptions)}
        for rule in self._settings.rules:
            if not rule.pattern.is_opaque and not rule.pattern.is_catch_all and id(rule) not in used:
                message = f"{rule.pattern.text!r} applies to no route of the app; correct it, or remove it"
                yield rule.place.at("path").problem(message)

    def caught(self) -> Iterator[tuple[AppRoute, AppRoute, Rule]]:
        """Each route that falls under a rule that was written for another, with that route and the rule."""
        by_rule: dict[int, tuple[Rule, list[AppRoute]]] = {}
        for route in self._app.routes:
            if rule := self._matcher.rule_for(route.sample):
                by_rule.setdefault(id(rule), (rule, []))[1].append(route)
        for rule, routes in by_rule.values():
            for route, owner in _caught_by(rule, routes):
                yield route, owner, rule

    def _routes_that_look_alike(self) -> Iterator[Problem]:
        """Advice where handlers differ only by what a pattern cannot say, such as a parameter's type."""
        first: dict[object, AppRoute] = {}
        for guard in (each for each in self.guards if each.rule and each.access is Access.GUARDED):
            route, shape = guard.route, re.sub(r"\{[^}]*\}", "{}", guard.route.pattern)
            other = first.setdefault((guard.method, shape), route)
            if (
                guard.rule
                and not route.admin_site
                and route.template != other.template
                and route.view != other.view
            ):
                fault = f"no rule can tell {guard.method} {route.shown} from {other.shown}"
                yield guard.rule.place.problem(
                    f"{fault}; if it needs more, use `requires` there", is_advice=True
                )

    def _suffixes_with_other_rules(self) -> Iterable[Problem]:
        """Advice where `/notes.json` is open on other terms than `/notes`, as after an edit to one rule."""
        by_route = {(guard.route.template.rstrip("/"), guard.method): guard for guard in self.guards}
        problems = {}
        for guard in (each for each in self.guards if each.access is not Access.UNREACHABLE):
            route, rule = guard.route, guard.rule
            plain = route.without_suffix and by_route.get((route.without_suffix.rstrip("/"), guard.method))
            if plain and rule and _terms(plain) != _terms(guard):
                fault = f"{guard.method} {route.shown} is guarded otherwise than {plain.route.shown}"
                problems[route] = rule.place.problem(f"{fault}; give both the same rule", is_advice=True)
        return problems.values()

    def _with_refused_preflight(self) -> AppRoute | None:
        if self._settings.cors.enable_cors:
            return None
        for route, own in self._by_route:
            if not route.inner_cors or route.is_built_in:
                continue
            is_guarded = any(guard.access in (Access.GUARDED, Access.UNKNOWN) for guard in own)
            (preflight,) = self._guards(replace(route, methods=("OPTIONS",)), route.sample)
            if is_guarded and preflight.access is not Access.PUBLIC:
                return route
        return None

    def _attribute_rule_bypasses(self) -> Iterable[str]:
        served = [each for each in (*self.guards, *self._narrower) if each.access is not Access.UNREACHABLE]
        ruled = {_view_key(guard.route): guard for guard in reversed(served) if guard.has_attribute_rules}
        messages = {}
        for guard in (each for each in served if not each.has_attribute_rules):
            if twin := ruled.get(_view_key(guard.route)):
                under = f" under {guard.rule.pattern.text!r}" if guard.rule else ""
                messages[guard.route.shown, under] = (
                    f"{guard.route.shown} has no attribute rules{under}, but its view has them at "
                    f"{twin.route.shown}; give it a rule with 'attributes', or close it"
                )
        return messages.values()

    def _exceptions(self, route: AppRoute) -> Iterator[tuple[Rule, str]]:
        """The other rules that decide some of the route's paths, each with one such path."""
        own = self._matcher.rule_for(route.sample)
        taken: dict[int, str] = {}
        for served in route.samples(self._depth):
            for number, matched in self._rule_samples.near(served):
                rule, path = self._rules[number], _overlap(served, matched)
                if rule is not own and number not in taken and path and self._is_taken(path, route, rule):
                    taken[number] = path
        return ((self._rules[number], taken[number]) for number in sorted(taken))

    def _is_taken(self, path: str, route: AppRoute, rule: Rule) -> bool:
        """Whether `rule` decides `path`, and no other route serves that path more narrowly."""
        if not route.serves(path) or self._matcher.rule_for(path) is not rule:
            return False
        return not any(
            other is not route and other.serves(path) and route.serves(other.sample)
            for spelling in (path, path.rstrip("/"))
            for other in self._route_samples.near(spelling)
        )

    def _guards(self, route: AppRoute, path: str, exceptions: tuple[Rule, ...] = ()) -> Iterator[RouteAccess]:
        for method in route.methods or USUAL_METHODS:
            request = RequestSpec(method, quote(path)).request()
            try:
                routes = self._matcher.matches(RecordedRequest(request))
            except Refused as refused:
                yield RouteAccess(route, method, Access.UNREACHABLE, None, refused.detail)
                continue
            strictest = next(
                (each for each in routes if each.requirement.access is not AccessLevel.PUBLIC), routes[0]
            )
            if self._settings.enforcement.enforcement_mode is Mode.DISABLED:
                access, detail = Access.PUBLIC, "enforcement is DISABLED"
            elif self._redirects.is_apps_deny_page(request):
                access, detail = Access.PUBLIC, "the deny page"
            else:
                access, detail = self._access(strictest)
            has_rules = any(each.attribute_rule for each in routes)
            rule = strictest.rule or strictest.overridden
            yield RouteAccess(
                route,
                method,
                access,
                rule,
                detail,
                exceptions,
                has_attribute_rules=has_rules,
                resources=self._resources_for(strictest) if access is Access.GUARDED else (),
                scopes=strictest.requirement.scopes,
            )

    def _resources_for(self, route: PathMatch) -> tuple[str, ...]:
        rule = route.rule
        if route.requirement.access is not AccessLevel.PERMISSION:
            return ()
        if rule is not None and rule.name is not None:
            return (rule.name,)
        if self._resources is None or (rule is not None and rule.name_template is not None):
            return ()
        match = self._resources.best(route.path)
        return tuple(each.name for each in match.resources) if match else ()

    def _access(self, route: PathMatch) -> tuple[Access, str]:
        rule, requirement = route.rule, route.requirement
        if rule is not None:
            access = {AccessLevel.PUBLIC: Access.PUBLIC, AccessLevel.CLOSED: Access.UNREACHABLE}
            return access.get(requirement.access, Access.GUARDED), describe_requirement(
                requirement, [resource_of(rule)]
            )
        enforcement = self._settings.enforcement
        if self._matcher.defers_to_server or enforcement.lazy_load_paths or enforcement.path_cache:
            if self._resources is None:
                return Access.UNKNOWN, "the server's resources decide; add --server or --realm-file"
            if match := self._resources.best(route.path):
                is_closed = requirement.access is AccessLevel.CLOSED
                detail = describe_requirement(requirement, [resource.name for resource in match.resources])
                return Access.UNREACHABLE if is_closed else Access.GUARDED, detail
        if route.without_resource is Mode.ENFORCING:
            return Access.UNREACHABLE, "no rule covers it"
        if route.without_resource is Mode.PERMISSIVE and enforcement.bearer_only:
            return Access.GUARDED, "no rule covers it, so any valid token will do"
        return Access.PUBLIC, "no resource covers it"


def _terms(guard: RouteAccess) -> object:
    return guard.access, guard.detail, guard.rule.claim_points if guard.rule else ()


def _view_key(route: AppRoute) -> Hashable:
    return route.view if isinstance(route.view, Hashable) else id(route.view)


def _caught_by(rule: Rule, routes: list[AppRoute]) -> Iterator[tuple[AppRoute, AppRoute]]:
    """Of the routes that a rule decides, each that it matches by accident, and the one it is meant for."""
    pattern = rule.pattern
    # A wildcard is meant for many routes, unless it stands for the admin or is named after one route.
    meant = [
        each
        for each in routes
        if pattern.text == each.admin_site
        or (REST in each.template and rule.name == pattern.text == each.pattern)
    ]
    depth = len(pattern.segments)
    templates = SampleIndex(
        (_WITH_PARAMETER.sub(SOME_TEXT, _stem(each.template, depth)), each) for each in routes
    )
    for route in (each for each in routes if not (each.is_built_in or each.admin_site)):
        owners: Iterable[AppRoute] = meant
        if not pattern.is_wildcard:
            near = templates.near(_stem(route.without_suffix or route.template, depth))
            owners = (each for each in near if _has_parameter_for(each, route))
        for owner in owners:
            if route.pattern != owner.pattern and route.view != owner.view:
                yield route, owner
                break


def _stem(template: str, depth: int) -> str:
    """A template, cut or filled up to `depth` segments."""
    return "/".join((split(template) + [SOME_TEXT] * depth)[:depth])


def _has_parameter_for(owner: AppRoute, route: AppRoute) -> bool:
    """Whether the routes differ only where `owner` has parameters, and `route` has text for one of them."""
    pairs = zip(split(owner.template), split(route.without_suffix or route.template), strict=False)
    differing = [(owners, own) for owners, own in pairs if owners != own]
    return all("{" in owners for owners, _ in differing) and any("{" not in own for _, own in differing)


def _overlap(one: str, other: str) -> str | None:
    """A path that both samples stand for: of each two segments, the one that says more."""
    if one.count("/") != other.count("/"):
        return None
    segments = []
    for first, second in zip(one.split("/"), other.split("/"), strict=True):
        if first != second and SOME_TEXT not in first + second:
            return None
        segments.append(max(first, second, key=lambda segment: (SOME_TEXT not in segment, len(segment))))
    return "/".join(segments)
