"""Which rule guards each route of an app."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import StrEnum
from urllib.parse import quote

from ...client import Resource
from ...config.errors import Problem
from ...config.loading import Settings
from ...config.model import Mode
from ...config.rules import Rule
from ...enforcer.decision import Refused
from ...enforcer.redirects import Redirects
from ...enforcer.routes import Needs, Route, Router
from ...enforcer.search import index_by_uri
from ..apps.loading import App
from ..apps.route import USUAL_METHODS, AppRoute
from ..trials.probe import Probe
from ..wording import needs_in_words


class Access(StrEnum):
    GUARDED = "guarded"
    PUBLIC = "public"
    UNREACHABLE = "unreachable"
    UNKNOWN = "unknown"


@dataclass(frozen=True, slots=True)
class Guard:
    route: AppRoute
    method: str
    access: Access
    rule: Rule | None
    detail: str
    exceptions: tuple[Rule, ...] = ()
    """Narrower rules that take some of the route's paths."""


class Coverage:
    def __init__(self, settings: Settings, app: App, resources: Sequence[Resource] | None) -> None:
        self._settings, self._app = settings, app
        self._router, self._redirects = Router(settings), Redirects(settings)
        self._resources = None if resources is None else index_by_uri(resources)
        self.guards = [
            guard for route in app.routes for guard in self._guards(route, tuple(self._exceptions(route)))
        ]

    def problems(self) -> Iterator[Problem]:
        app, source = self._app, f"app {self._app.name}"
        if not app.has_middleware:
            message = (
                f"has no PolicyEnforcerMiddleware, so nothing is enforced; add the line for {app.framework}"
            )
            yield Problem(message, source=source)
        for route in app.routes:
            own = [guard for guard in self.guards if guard.route is route]
            # A rule that lists no method closes its path on purpose.
            shut = [g for g in own if g.access is Access.UNREACHABLE and (g.rule is None or g.rule.methods)]
            if shut and not route.is_built_in and (route.methods or len(shut) == len(own)):
                methods = ", ".join(guard.method for guard in shut)
                fix = "list the method in its rule" if shut[0].rule else f"add a rule for {route.pattern!r}"
                yield Problem(f"{methods} {route.shown} is refused for everyone; {fix}", source=source)
        used = [rule for guard in self.guards for rule in (guard.rule, *guard.exceptions)]
        for rule in self._settings.rules:
            if not rule.pattern.is_opaque and not rule.pattern.is_catch_all and rule not in used:
                message = f"{rule.pattern.text!r} applies to no route of the app; correct it, or remove it"
                yield rule.place.at("path").problem(message)

    def _exceptions(self, route: AppRoute) -> Iterator[Rule]:
        own = self._router.rule_for(route.sample)
        for rule in self._settings.rules:
            if rule is own or rule.pattern.is_opaque:
                continue
            paths = (*rule.pattern.samples(route.template.count("/")), route.sample + rule.pattern.affix)
            if any(self._is_taken(path, route, rule) for path in paths):
                yield rule

    def _is_taken(self, path: str, route: AppRoute, rule: Rule) -> bool:
        if not route.serves(path) or self._router.rule_for(path) is not rule:
            return False
        return not any(other.sample == path for other in self._app.routes if other is not route)

    def _guards(self, route: AppRoute, exceptions: tuple[Rule, ...]) -> Iterator[Guard]:
        for method in route.methods or USUAL_METHODS:
            request = Probe(method, quote(route.sample)).request()
            try:
                routes = self._router.routes(request)
            except Refused as refused:
                yield Guard(route, method, Access.UNREACHABLE, None, refused.detail)
                continue
            strictest = next(
                (each for each in routes if each.requirement.needs is not Needs.NOTHING), routes[0]
            )
            if self._settings.enforcement.enforcement_mode is Mode.DISABLED:
                access, detail = Access.PUBLIC, "enforcement is DISABLED"
            elif self._redirects.opens(request):
                access, detail = Access.PUBLIC, "the deny page"
            else:
                access, detail = self._judge(strictest)
            yield Guard(route, method, access, strictest.rule or strictest.gave_way, detail, exceptions)

    def _judge(self, route: Route) -> tuple[Access, str]:
        rule, requirement = route.rule, route.requirement
        if rule is not None:
            access = {Needs.NOTHING: Access.PUBLIC, Needs.LISTED_METHOD: Access.UNREACHABLE}
            return access.get(requirement.needs, Access.GUARDED), needs_in_words(requirement, [rule.name])
        enforcement = self._settings.enforcement
        if self._router.defers_to_server or enforcement.lazy_load_paths or enforcement.path_cache:
            if self._resources is None:
                return Access.UNKNOWN, "the server's resources decide; add --server or --realm-file"
            if match := self._resources.best(route.path):
                is_shut = requirement.needs is Needs.LISTED_METHOD
                detail = needs_in_words(requirement, [resource.name for resource in match.resources])
                return Access.UNREACHABLE if is_shut else Access.GUARDED, detail
        if route.without_resource is Mode.ENFORCING:
            return Access.UNREACHABLE, "no rule covers it"
        if route.without_resource is Mode.PERMISSIVE and enforcement.bearer_only:
            return Access.GUARDED, "no rule covers it, so any valid token will do"
        return Access.PUBLIC, "no resource covers it"
