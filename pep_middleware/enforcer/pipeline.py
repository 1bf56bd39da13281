"""The pipeline: the steps that decide a request under one config, in order."""

import time
from dataclasses import replace
from typing import TYPE_CHECKING

from ..config.loading import Settings
from ..keycloak.errors import KeycloakError
from ..keycloak.values import Resource
from ..runtime.flows import Flow
from .asking import Failure
from .attribute_rules.requests import AttributeCheck
from .authorization import Authorization
from .components import Components
from .decision import Decision, Reason, Refused
from .decision_cache import DecisionCache
from .errors import as_refusal
from .observability import log
from .options import Options
from .paths.matcher import AccessLevel, PathMatch
from .permissions.check import GRANTED_BY, PermissionCheck, usable_permissions
from .permissions.required import PUBLIC, Exemption, RequiredPermissions
from .permissions.step_up import check_authentication
from .permissions.uma import uma_challenge
from .questions.answers import requirement_for
from .request.raw import RawRequest
from .responses import cors
from .responses.headers import private_headers
from .responses.redirects import Redirects, is_navigation
from .responses.refusals import Responses
from .state import EvaluationState, RequiredPermission
from .tokens.sources import bearer_token, find_token, token_from_hook, token_headers

if TYPE_CHECKING:
    from .sign_in.sign_in import SignIn

_MAX_CACHED_DECISIONS = 10_000
_DENY_PAGE = Exemption(Reason.DENY_PAGE, "the page that refusals lead to is open to all")


class Pipeline:
    """Decides requests under one config, and caches the decisions that admit."""

    def __init__(self, settings: Settings, options: Options) -> None:
        self._settings, enforcement = settings, settings.enforcement
        self._token_hook = options.token_source
        self.components = parts = Components(settings, options, on_stale=lambda: self._cache.clear())
        self._realm, self._keys, self._shared_cache = parts.realm, parts.verifier.keys, parts.shared_cache
        self._required = RequiredPermissions(enforcement.bearer_only)
        self._permissions = PermissionCheck(
            parts.decisions_for, parts.sessions, enforcement.user_managed_access
        )
        self._attributes = AttributeCheck(
            parts.rule_lists, parts.decisions_for, enforcement.user_managed_access
        )
        self._redirects = Redirects(settings)
        self._responses = Responses(settings, self._redirects)
        self._sign_in: SignIn | None = None
        if settings.browsers.sign_in is not None:
            from .sign_in import sign_in  # Other apps need not load Jinja.

            self._sign_in = sign_in.SignIn(settings, parts, self._responses, self._redirects)
        self._is_disabled = parts.is_disabled
        self._has_step_up = any(
            rule.authentication or any(entry.authentication for entry in rule.methods.values())
            for rule in settings.rules
        )
        # It holds no more entries than the user allows the caches that it is built on.
        limits = (
            cache.max_entries for cache in (enforcement.path_cache, enforcement.decision_cache) if cache
        )
        self._cache: DecisionCache[Authorization] = DecisionCache(
            min([_MAX_CACHED_DECISIONS, *filter(None, limits)]),
            token_headers(settings.tokens.token_sources),
            parts.new_classifier,
            self._sign_in.cookie_prefix if self._sign_in else None,
        )
        log.warnings(settings.warnings)

    def cached(self, request: RawRequest) -> Authorization | None:
        """The authorization of an earlier request like this one, if all that it rested on still holds."""
        entry = self._cache.find(request)
        found = self._adopt(request) if entry is None else entry.value
        if (
            found is not None
            and found.token is not None
            and self._realm.now() < found.expires
            and found.token.verified_by is self._keys.current
            and (self._shared_cache is None or time.monotonic() < self._shared_cache.fresh_until)
        ):
            request.token, request.path_parameters = found.token, {**found.path_parameters}
            return found
        return None

    def decide(self, request: RawRequest) -> Flow[tuple[Authorization, EvaluationState]]:
        """Run the steps. Only `authorization.decision` says whether the request is allowed."""
        if self.components.sync is not None:
            yield from self.components.sync.start()
        state, generation = EvaluationState(request, self._settings.operations), self._cache.generation
        try:
            decision = yield from self._run(state)
        except Exception as error:
            decision = yield from self.deny(state, error)
        is_for_any_holder = not state.was_token_read
        authorization = Authorization.of(self.components, state, decision, request.path_parameters)
        token = authorization.token
        # Anonymous callers must not fill the cache, and a response's filter belongs to its own request.
        if decision.allowed and token and not state.filters and self._realm.now() < state.expires:
            access_claims = token.access_claims if is_for_any_holder else None
            if state.resolver is self.components.current_resolver().value:  # Else the copy has changed.
                self._cache.put(generation, request, state.request, authorization, access_claims)
        return authorization, state

    def deny(self, state: EvaluationState, error: Exception) -> Flow[Decision]:
        refused = as_refusal(error)
        log.cause(refused)
        if refused.__cause__ is None:
            error.__traceback__ = None  # Its frames hold the error, and that cycle would keep the request.
        if self._sign_in is None:
            return self._responses.deny(state, refused)
        try:
            return (yield from self._sign_in.deny(state, refused))
        except KeycloakError as outage:  # Keycloak's public address could not be discovered.
            return (yield from self._sign_in.deny(state, as_refusal(outage)))

    def refuse(
        self, request: RawRequest, admitted: Authorization, failure: Failure, cookies: tuple[str, ...]
    ) -> Flow[tuple[Decision, EvaluationState]]:
        """The decision on an admitted request whose handler's question has failed."""
        state = EvaluationState(request, self._settings.operations)
        state.dry_run, state.source, state.claims = False, failure.source, failure.claims
        state.has_session, state.cookies = admitted.has_session, cookies
        if admitted.token is not None:
            state.set_token(admitted.token)
        try:
            error: Exception = yield from self._with_ticket(state, failure)
        except Exception as another:
            error = another
        decision = replace((yield from self.deny(state, error)), rule=admitted.decision.rule)
        return failure.applied_to(decision), state

    def _with_ticket(self, state: EvaluationState, failure: Failure) -> Flow[Refused]:
        """Under UMA, a ticket for the handler's permission alone, with which the caller can ask the owner."""
        refused, parts = failure.refused, self.components
        reason = {Reason.NO_TOKEN: Reason.NO_TOKEN, Reason.DENIED: Reason.PERMISSION_REQUIRED}.get(
            refused.reason
        )
        if reason is None or failure.resource is None or not self._gets_ticket(state):
            return refused
        resource = yield from parts.answers.find(failure.resource, failure.scope)
        if not isinstance(resource, Resource):
            return refused
        wanted = [resource], requirement_for(failure.scope), failure.claims or {}
        return (yield from uma_challenge(parts.decisions, [wanted], reason, refused.detail))

    def _adopt(self, request: RawRequest) -> Authorization | None:
        """Verify a new bearer token, and give it the decision of one that has the same `access_claims`."""
        generation, raw = self._cache.generation, bearer_token(request.header("authorization"))
        token = self.components.verifier.verify_at_once(raw) if raw else None
        if token is None or not (alive_until := self.components.sessions.alive_until(token)):
            return None
        return self._cache.adopt(
            generation, request, token.access_claims, lambda other: other.for_token(token, alive_until)
        )

    def _run(self, state: EvaluationState) -> Flow[Decision]:
        """Every refusal is raised, so only an explicit `state.allow` admits."""
        if (answered := (yield from self._answer(state))) is not None:
            return answered
        guarded = self._match_path(state)
        no_token = yield from self._authenticate(state)
        state.no_token = no_token and Refused(no_token.reason, no_token.detail)  # With no traceback to keep.
        self._choose_resolver(state)

        if state.path_matches and not guarded:
            return (yield from self._exempt(state, PUBLIC, no_token))
        if self._redirects.is_apps_deny_page(state.request):
            return (yield from self._exempt(state, _DENY_PAGE, no_token))
        if self._is_disabled:
            needs_token = self._settings.enforcement.bearer_only
            disabled = Exemption(Reason.ENFORCEMENT_DISABLED, "enforcement is disabled", needs_token)
            return (yield from self._exempt(state, disabled, no_token))

        if self._has_step_up:
            check_authentication(state, guarded, no_token, self._realm.now())
        # A caller with no valid token costs the server nothing, unless its answer could help them.
        wants_ticket = (
            no_token is not None and no_token.reason is Reason.NO_TOKEN and self._gets_ticket(state)
        )
        if no_token and not wants_ticket and not all(map(self._required.may_be_public, guarded)):
            raise no_token
        if self._shared_cache is not None:
            yield from self._shared_cache.catch_up()
            self._choose_resolver(state)
        required = yield from self._required.find(state, guarded, no_token)
        if isinstance(required, Exemption):
            return (yield from self._exempt(state, required, no_token))
        if no_token and not wants_ticket:
            raise no_token

        for permission in required:
            yield from self.components.claims.add_to(permission, state)
        yield from self._permissions.check(state, required, gets_ticket=lambda: self._gets_ticket(state))
        return (yield from self._allow(state, Reason.GRANTED, GRANTED_BY[state.source]))

    def _answer(self, state: EvaluationState) -> Flow[Decision | None]:
        """The decision for a request that the middleware itself is the endpoint of."""
        request, sessions = state.request, self.components.sessions
        metadata = self._responses.resource_metadata
        if metadata is not None and metadata.is_asked_for(request):
            return (yield from metadata.answer(state, self._realm))
        if self._settings.cors.enable_cors and cors.is_preflight(request):
            return self._responses.preflight(state)
        if sessions.is_logout(request):
            state.dry_run = False  # Not even a bad one goes on to the app.
            yield from sessions.receive_logout(request, self.components.verifier)
            return self._responses.logout(state)
        if self._sign_in is not None and self._sign_in.routes.has(state):
            return (yield from self._sign_in.routes.answer(state))
        if not self._redirects.is_own_deny_page(request):
            return None
        if self._redirects.shows_user:
            yield from self._authenticate(state)
        return self._responses.deny_page(state)

    def _match_path(self, state: EvaluationState) -> list[PathMatch]:
        """Find the rule for each way in which a router may read the path. Return the guarded ones."""
        try:
            state.path_matches = self.components.matcher.matches(state.request, self._cache.class_of)
        except Refused:
            if not self._is_disabled:
                raise
        guarded = [each for each in state.path_matches if each.requirement.access is not AccessLevel.PUBLIC]
        state.path_match = next(iter(guarded or state.path_matches), None)
        return guarded

    def _authenticate(self, state: EvaluationState) -> Flow[Refused | None]:
        """Put a valid token in the state, or return the refusal that applies if one is needed."""
        request = state.request
        try:
            raw = find_token(request, self._settings.tokens.token_sources)
            if raw is None and self._sign_in is not None:
                raw = yield from self._sign_in.sessions.access_token(state)
            if raw is None and self._token_hook is not None:
                raw = yield from token_from_hook(request, self._token_hook)
            if raw is None:
                return Refused(Reason.NO_TOKEN, "the request has no token")
            token = yield from self.components.authenticate(raw, checks_audience=not state.has_session)
            is_in_authorization = raw == bearer_token(request.authorization())
            if not is_in_authorization and not state.has_session:
                cors.check_not_forged(request, token)
        except Exception as error:
            return as_refusal(error)
        state.set_token(token)
        state.expire_at(min(token.expires, token.verified_by.expires))
        if not is_in_authorization:
            state.was_token_read = True  # No bearer token may take this decision over.
            state.response_headers = private_headers(self._settings.tokens.token_sources)
        is_own_page = False
        if self._sign_in is not None and state.has_session:
            is_own_page = self._settings.cors.enable_cors and self._sign_in.addresses.is_own_origin(request)
        if self._settings.cors.enable_cors and not is_own_page:
            try:
                state.response_headers += cors.check_origin(self._settings.cors, request, token)
            except Refused:
                if not self._is_disabled:
                    raise
        return None

    def _choose_resolver(self, state: EvaluationState) -> None:
        """After each poll of the shared cache, which may have changed or voided the local copy."""
        state.resolver = state.use(self.components.current_resolver())

    def _gets_ticket(self, state: EvaluationState) -> bool:
        if not self._settings.enforcement.user_managed_access or state.has_session:
            return False
        return not (
            self._redirects.apply_to(state.request) or (self._sign_in and is_navigation(state.request))
        )

    def _exempt(
        self, state: EvaluationState, exemption: Exemption, no_token: Refused | None
    ) -> Flow[Decision]:
        """Allow a request that needs no permission."""
        if no_token is not None:
            if exemption.needs_token:
                raise no_token
            log.cause(no_token)
        else:
            assert state.token is not None
            if exemption.needs_token:
                state.use((yield from self.components.sessions.confirm(state.token, ())))
            if state.token.permissions and state.path_matches:
                yield from self._add_token_permissions(state, is_confirmed=exemption.needs_token)
        return (yield from self._allow(state, exemption.reason, exemption.detail))

    def _add_token_permissions(self, state: EvaluationState, *, is_confirmed: bool) -> Flow[None]:
        """Fill the context from an RPT. The request is allowed anyway, so a failure only leaves it empty."""
        assert state.token is not None
        path_match = state.path_matches[0]
        # A public path costs the server no lookup for each URL.
        narrow = path_match.requirement.access is not AccessLevel.PUBLIC
        try:
            match = state.use((yield from state.resolver.resolve(path_match, narrow=narrow)))
            if match is None:
                return
            required = RequiredPermission(path_match, match, match.resources, {})
            yield from self.components.claims.add_to(required, state)
            if usable := usable_permissions(state.token, match.resources, required.claims):
                if not is_confirmed:
                    state.use((yield from self.components.sessions.confirm(state.token, match.resources)))
                state.permissions = tuple(usable)
        except (KeycloakError, Refused):
            state.make_uncacheable()

    def _allow(self, state: EvaluationState, reason: Reason, detail: str) -> Flow[Decision]:
        if self._settings.rule_lists and not self._is_disabled:
            yield from self._attributes.check(state)
        if state.permissions:
            names = state.resolver.names
            state.namesakes = state.use((yield from names.namesakes(state.permissions, state.resources)))
        return state.allow(reason, detail)
