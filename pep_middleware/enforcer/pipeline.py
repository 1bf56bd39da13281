"""The one decision flow."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

from ..config.model import Mode
from ..keycloak.errors import KeycloakError
from ..keycloak.values import Resource
from ..runtime.flows import Flow
from .attribute_rules.requests import check_attributes
from .components import Components
from .decision import Decision, Reason, Refused
from .observability import log
from .paths.matcher import AccessLevel, PathMatch, Requirement
from .permissions.check import GRANTED_BY, check_permissions, own_permissions
from .permissions.claims import resolve_claims
from .permissions.uma import no_scope, uma_challenge
from .resources.listing import Match
from .responses import cors
from .responses.redirects import Redirects
from .responses.refusals import Answers
from .state import EvaluationState, RequiredPermission, as_refusal
from .tokens.sources import find_token
from .tokens.verifier import Token


@dataclass(frozen=True, slots=True)
class _Exemption:
    """A reason to admit that rests on no permission."""

    reason: Reason
    detail: str
    needs_token: bool = False


_PUBLIC = _Exemption(Reason.PUBLIC, "the path is public")
_DENY_PAGE = _Exemption(Reason.DENY_PAGE, "the page that refusals lead to is open to all")
_TOKEN_IS_ENOUGH = _Exemption(Reason.VALID_TOKEN, "a valid token is enough for this method", needs_token=True)


class Pipeline:
    def __init__(self, parts: Components) -> None:
        self._parts = parts
        self._settings = settings = parts.settings
        self._router = parts.router
        self._redirects = Redirects(settings)
        self._answers = Answers(settings, self._redirects)
        enforcement = settings.enforcement
        self._is_disabled = enforcement.enforcement_mode is Mode.DISABLED
        self._uses_uma = enforcement.user_managed_access
        bearer_only = enforcement.bearer_only
        self._disabled = _Exemption(Reason.ENFORCEMENT_DISABLED, "enforcement is disabled", bearer_only)
        self._waivers_without_resource = {
            Mode.DISABLED: _PUBLIC,
            Mode.PERMISSIVE: _Exemption(
                Reason.PERMISSIVE, "the path is permissive and has no resource", bearer_only
            ),
        }

    def decide(self, case: EvaluationState) -> Flow[Decision]:
        case.operations = self._settings.operations
        try:
            return (yield from self._admit(case))
        except Exception as error:
            return self.refuse(case, error)

    def refuse(self, case: EvaluationState, error: Exception) -> Decision:
        refused = as_refusal(error)
        log.cause(refused)
        return case.refuse(refused, *self._answers.to(refused, case))

    def kind_of(self, path: str) -> Hashable:
        """Paths of one kind are decided alike. It must know of everything below that looks at the path."""
        parts = self._parts
        is_logout = path == self._settings.operations.backchannel_logout_path
        if is_logout or self._redirects.may_be_target(path) or not parts.router.has_one_rule(path):
            return path
        rule = parts.router.rule_for(path)
        return path if rule is None or parts.resolver.may_be_narrowed(rule.pattern) else id(rule)

    def _admit(self, case: EvaluationState) -> Flow[Decision]:
        """Every refusal is raised, so only the `return`s here admit."""
        if self._settings.cors.enable_cors and cors.is_preflight(case.request):
            raise Refused(Reason.PREFLIGHT, "a CORS preflight, answered in the app's place")
        if self._parts.sessions.is_logout(case.request):
            case.operations = None  # Not even a dry run passes it to the app.
            raise (yield from self._parts.sessions.receive_logout(case.request, self._parts.verifier))
        if self._redirects.serves(case):
            raise Refused(Reason.DENY_PAGE_SHOWN, "the deny page, shown in the app's place")
        case.routes = routes = self._routes(case)
        guarded = [route for route in routes if route.requirement.needs is not AccessLevel.NOTHING]
        case.route = next(iter(guarded or routes), None)
        anonymous = yield from self._identify(case)

        if routes and not guarded:
            return (yield from self._waive(case, _PUBLIC, routes, anonymous))
        if self._redirects.opens(case.request):
            return (yield from self._waive(case, _DENY_PAGE, routes, anonymous))
        if self._is_disabled:
            return (yield from self._waive(case, self._disabled, routes, anonymous))

        # A caller with no valid token costs the server nothing, unless its answer could help them.
        wants_ticket = (
            anonymous is not None and anonymous.reason is Reason.NO_TOKEN and self._gets_ticket(case)
        )
        if anonymous is not None and not wants_ticket and not all(map(self._may_pass_anonymously, guarded)):
            raise anonymous
        yield from self._catch_up()
        needs: list[RequiredPermission] = []
        waivers: list[_Exemption] = []
        for route in guarded:
            for outcome in (yield from self._examine_variants(case, route, anonymous)):
                if isinstance(outcome, _Exemption):
                    waivers.append(outcome)
                elif not any(outcome.asks_the_same(need) for need in needs):
                    needs.append(outcome)
        if not needs:
            strictest = max(waivers, key=lambda waiver: waiver.needs_token)
            return (yield from self._waive(case, strictest, routes, anonymous))
        if anonymous is not None and not wants_ticket:
            raise anonymous

        for need in needs:
            yield from self._add_claims(case, need)
        if case.token is None:
            raise (
                yield from uma_challenge(
                    self._parts.realm,
                    self._parts.resolver.names,
                    needs,
                    Reason.NO_TOKEN,
                    "the request has no token",
                )
            )
        yield from check_permissions(
            self._parts, case, case.token, needs, gets_ticket=self._gets_ticket(case)
        )
        return (yield from self._conclude(case, routes, Reason.GRANTED, GRANTED_BY[case.source]))

    def _conclude(
        self, case: EvaluationState, routes: list[PathMatch], reason: Reason, detail: str
    ) -> Flow[Decision]:
        if self._settings.rule_lists and not self._is_disabled:
            yield from check_attributes(self._parts, case, routes)
        yield from self._find_namesakes(case)
        return case.admit(reason, detail)

    def _find_namesakes(self, case: EvaluationState) -> Flow[None]:
        """For the context, which makes no call. If this fails, only ids count there."""
        names = self._parts.resolver.names
        known_own = {each.id for each in case.resources if names.is_known_as_own(each)}
        unsure = [each for each in case.permissions if each.resource_id not in known_own]
        if not unsure:
            return
        try:
            case.namesakes = case.rely_on((yield from names.namesakes(unsure)))
        except KeycloakError:
            case.rely_until(0)
            case.namesakes = frozenset(each.resource_id for each in unsure if each.resource_id)

    def _routes(self, case: EvaluationState) -> list[PathMatch]:
        try:
            return self._router.routes(case.request)
        except Refused:
            if self._is_disabled:
                return []
            raise

    def _identify(self, case: EvaluationState) -> Flow[Refused | None]:
        """Puts a valid token in the case, or returns the refusal that applies if one is needed."""
        request = case.request
        try:
            raw = yield from find_token(
                request, self._settings.tokens.token_sources, self._parts.token_source
            )
            if raw is None:
                return Refused(Reason.NO_TOKEN, "the request has no token")
            token = yield from self._parts.verifier.verify(raw)
            yield from self._catch_up()
            self._parts.sessions.check(token)
        except Exception as error:
            case.rely_until(0)
            return as_refusal(error)
        case.token = request._token = token
        case.rely_until(min(token.expires, token.verified_by.expires))
        if self._settings.cors.enable_cors:
            try:
                case.response_headers = cors.check_origin(self._settings.cors, request, token)
            except Refused:
                if not self._is_disabled:
                    raise
        return None

    def _catch_up(self) -> Flow[None]:
        if self._parts.fleet is not None:
            yield from self._parts.fleet.catch_up()

    def _gets_ticket(self, case: EvaluationState) -> bool:
        return self._uses_uma and not self._redirects.apply_to(case.request)

    def _may_pass_anonymously(self, route: PathMatch) -> bool:
        waiver = self._waivers_without_resource.get(route.without_resource)
        return waiver is not None and not waiver.needs_token

    def _examine_variants(
        self, case: EvaluationState, route: PathMatch, anonymous: Refused | None
    ) -> Flow[list[RequiredPermission | _Exemption]]:
        """What the route needs, and each other spelling of its ids that a resource names."""
        outcomes = yield from self._examine(case, route, anonymous)
        if _TOKEN_IS_ENOUGH not in outcomes:
            for variant in case.rely_on((yield from self._parts.resolver.respelt(route))):
                outcomes += yield from self._examine(case, variant, anonymous)
        return outcomes

    def _examine(
        self, case: EvaluationState, route: PathMatch, anonymous: Refused | None
    ) -> Flow[list[RequiredPermission | _Exemption]]:
        case.route, case.match = route, None
        requirement = route.requirement
        if requirement.needs is AccessLevel.TOKEN and anonymous is None:
            return [_TOKEN_IS_ENOUGH]
        unlisted = None
        if requirement.needs is AccessLevel.LISTED_METHOD:
            unlisted = anonymous or Refused(
                Reason.METHOD_NOT_LISTED, "the method is not listed for this path"
            )
            if route.rule is not None:
                raise unlisted
        case.match = match = yield from self._resolve(case, route)
        waiver = self._waivers_without_resource.get(route.without_resource)
        if waiver is None and (match is None or match.resources == match.record):
            raise anonymous or _no_resource(route)
        if match is None:
            assert waiver is not None
            return [waiver]
        if unlisted is not None:
            raise unlisted
        of_the_rule = [each for each in match.resources if each not in match.record]
        able = yield from self._having_scopes(case, of_the_rule, requirement)
        if len(of_the_rule) > 1 and not able:
            raise anonymous or no_scope(route)
        # A lone resource that lacks the scopes stays, to be refused later: it may have gained them since.
        resources = able or tuple(of_the_rule)
        record = yield from self._having_scopes(case, match.record, requirement)
        if record or not resources:
            return [RequiredPermission(route, match, resources + (record or match.record), {})]
        needs: list[RequiredPermission | _Exemption] = [RequiredPermission(route, match, resources, {})]
        if match.record:  # It lacks the rule's scopes, so any permission on it will do.
            needs.append(
                RequiredPermission(
                    replace(route, requirement=Requirement(AccessLevel.PERMISSION)), match, match.record, {}
                )
            )
        return needs

    def _having_scopes(
        self, case: EvaluationState, resources: Sequence[Resource], requirement: Requirement
    ) -> Flow[tuple[Resource, ...]]:
        """Those of the resources that have the required scopes, as their own or by their type."""
        found = []
        for resource in resources:
            if not requirement.is_met_by(frozenset(resource.scopes)):
                resource = case.rely_on((yield from self._parts.resolver.with_inherited_scopes(resource)))
            if requirement.is_met_by(frozenset(resource.scopes)):
                found.append(resource)
        return tuple(found)

    def _resolve(self, case: EvaluationState, route: PathMatch, *, narrow: bool = True) -> Flow[Match | None]:
        return case.rely_on((yield from self._parts.resolver.resolve(route, narrow=narrow)))

    def _add_claims(self, case: EvaluationState, need: RequiredPermission) -> Flow[None]:
        rule = need.route.rule
        points = self._settings.claim_points + (rule.claim_points if rule else ())
        if points:
            case.rely_until(0)
            case.request.path_parameters = (rule or need.match).pattern.match(need.route.path) or {}
            case.claims = need.claims = yield from resolve_claims(
                points, case.request, self._parts.claim_channel
            )

    def _waive(
        self, case: EvaluationState, waiver: _Exemption, routes: list[PathMatch], anonymous: Refused | None
    ) -> Flow[Decision]:
        token = case.token
        if token is None:
            assert anonymous is not None
            if waiver.needs_token:
                raise anonymous
            log.cause(anonymous)
        else:
            if waiver.needs_token:
                yield from self._parts.sessions.confirm(case, token, ())
            if token.permissions and routes:
                yield from self._fill_context(case, token, routes[0], is_confirmed=waiver.needs_token)
        return (yield from self._conclude(case, routes, waiver.reason, waiver.detail))

    def _fill_context(
        self, case: EvaluationState, token: Token, route: PathMatch, *, is_confirmed: bool
    ) -> Flow[None]:
        """The request is admitted anyway, so a failure here only leaves the context without permissions."""
        try:
            # A public path costs the server no lookup for each URL.
            match = yield from self._resolve(
                case, route, narrow=route.requirement.needs is not AccessLevel.NOTHING
            )
            if match is not None and (own := own_permissions(token, match.resources, {})):
                if not is_confirmed:
                    yield from self._parts.sessions.confirm(case, token, match.resources)
                case.permissions = tuple(own)
        except (KeycloakError, Refused):
            case.rely_until(0)


def _no_resource(route: PathMatch) -> Refused:
    rule = route.rule
    if rule is None:
        return Refused(Reason.NO_RESOURCE, "no rule or resource covers the path")
    wanted = f"named {rule.name!r}" if rule.name else f"with a URI that matches {rule.pattern.text!r}"
    return Refused(Reason.RESOURCE_NOT_FOUND, f"the resource server has no resource {wanted}")
