"""The pipeline: what happens to a request under one config, in order."""

import time
from dataclasses import replace
from typing import TYPE_CHECKING

from ..keycloak.errors import KeycloakError, ServerUnavailableError
from ..runtime.flows import Flow
from .admissions.admission import Admission, Findings
from .callers.identify import Callers
from .components import Components
from .context import RequestContext
from .context.questions import Failure, GrantedQuestion, about_question, describe_answer
from .decision import Decision, Reason, Refused, as_refusal
from .endpoints.table import Endpoint, Endpoints
from .observability import log
from .outcomes import Allowed, Answered, ResponseCheck
from .permissions.authorizer import Lacking
from .responses.exchange import Exchange, OwnResponse
from .responses.headers import cookie_headers
from .responses.redirects import Redirects, is_navigation
from .responses.refusals import Responses, plain_response
from .steps.steps import Steps
from .tokens.caller import Anonymous, Verified

if TYPE_CHECKING:
    from .sign_in.sign_in import SignIn

_OUTAGES = (Reason.SERVER_UNAVAILABLE, Reason.CREDENTIALS_REFUSED, Reason.CLAIM_PROVIDER_FAILED)


class Pipeline:
    """Decides requests under one config. A request is admitted only by the one call of `_admit`."""

    def __init__(self, components: Components, *, is_tenant: bool = False) -> None:
        self.components = components
        self._settings = settings = components.settings
        self._redirects = Redirects(settings)
        self._responses = Responses(settings, self._redirects)
        self._sign_in: SignIn | None = None
        if settings.browsers.sign_in is not None:
            from .sign_in import sign_in  # Other apps need not load Jinja.

            self._sign_in = sign_in.SignIn(settings, components, self._responses, self._redirects)
        self._callers = Callers(settings, components.verifier, self._sign_in, components.options.token_source)
        self._endpoints = Endpoints(
            components, self._callers, self._responses, self._redirects, self._sign_in, is_tenant=is_tenant
        )
        self._closes_connections = components.enforces and settings.enforcement.close_connections
        log.warnings(settings.warnings)

    def decide(self, exchange: Exchange, findings: Findings) -> Flow[Allowed | Answered]:
        """Answer one of our own endpoints, or else admit or refuse. `findings` gets what the steps find."""
        request = exchange.request
        if (endpoint := self._endpoints.find(request)) is not None:
            return (yield from self._serve(exchange, endpoint))
        try:
            if self.components.shared_cache is not None:
                yield from self.components.shared_cache.catch_up()
            exchange.caller = caller = yield from self._callers.identify(exchange)
            request.token = caller.token
            if self._settings.cors.enable_cors and isinstance(caller, Verified):
                self._callers.check_origin(exchange, caller)
            admission = yield from self._admit(exchange, findings)
        except Exception as error:
            if not self._settings.operations.dry_run:
                return (yield from self._refuse(exchange, findings, error))
            admission = yield from self._as_dry_run(exchange, findings, error)
        return self._allowed(exchange, admission)

    def _admit(self, exchange: Exchange, findings: Findings) -> Flow[Admission]:
        """The admission, from the cache or from the steps, once it has passed the session check."""
        request = exchange.request
        caller = exchange.caller
        has_token = isinstance(caller, Verified)
        view = yield from self.components.view(has_token=has_token)
        is_deny_page = self._redirects.is_apps_deny_page(request)
        # Anonymous callers must not fill the cache.
        cached_for = caller if isinstance(caller, Verified) and not is_deny_page else None
        admission = None
        if cached_for is not None:
            admission = view.admissions.find(request, cached_for, self.components.realm.now())
        if admission is None:
            steps = Steps(self.components, view, request, caller, findings)
            gets_ticket = isinstance(caller, Anonymous) and self._gets_ticket(exchange, caller.reason)
            try:
                admission = yield from steps.run(is_deny_page=is_deny_page, gets_ticket=gets_ticket)
            except ServerUnavailableError:
                # A worker that is new or was idle turns to its copy only once it knows of the outage.
                if view.uses_copy or not (yield from self.components.view(has_token=has_token)).uses_copy:
                    raise
                return (yield from self._admit(exchange, findings))
            if cached_for is not None and admission.expires and self.components.epoch.is_still(view.epoch):
                view.admissions.put(request, cached_for, steps.request, admission)

        if isinstance(caller, Verified):
            matters = admission.needs_token or bool(admission.decision.permissions)
            try:
                yield from self.components.sessions.check(
                    caller.token, is_confirmed=admission.confirms_session, may_wait=matters
                )
            except (Refused, KeycloakError) as error:
                if admission.needs_token:
                    findings.copy(admission.decision)
                    raise
                return (yield from self._admit_as_anonymous(exchange, as_refusal(error)))
        return admission

    def _admit_as_anonymous(self, exchange: Exchange, cause: Refused) -> Flow[Admission]:
        """On a public path, a token that fails the session check counts as none."""
        exchange.caller = Anonymous(cause.reason, cause.detail, exchange.caller.has_session)
        exchange.request.token = None
        return self._admit(exchange, Findings())

    def _allowed(self, exchange: Exchange, admission: Admission) -> Allowed:
        request = exchange.request
        duration = time.perf_counter() - exchange.started
        response_check = None
        if admission.filters and self.components.enforces:
            response_check = ResponseCheck(request, admission.filters)
        return Allowed(
            context=RequestContext(self.components, exchange.caller, admission, request, duration),
            headers=exchange.headers + cookie_headers(exchange.cookies),
            exchange=exchange,
            admission=admission,
            judge=self,
            response_check=response_check,
            is_watched=self._closes_connections and admission.needs_token and request.method == "GET",
        )

    def _serve(self, exchange: Exchange, endpoint: Endpoint) -> Flow[Answered]:
        """Not even a dry run passes such a request on to the app."""
        try:
            return self._answered(exchange, Findings(), (yield from endpoint(exchange)))
        except Exception as error:
            return (yield from self._refuse(exchange, Findings(), error))

    def refuse(self, allowed: Allowed, failure: Failure) -> Flow[Answered]:
        """The refusal of an admitted request, whose handler's question or response's filter has failed."""
        if failure.record is not None:
            allowed.exchange.id = failure.record.id
        findings = Findings()
        findings.copy(allowed.admission.decision)
        findings.source = failure.source
        findings.claims = failure.claims
        error: Exception = failure.refused
        if failure.resource is not None and self._gets_ticket(allowed.exchange, failure.refused.reason):
            try:
                authorizer = (yield from self.components.view(has_token=False)).authorizer
                required = yield from authorizer.required_for(
                    failure.resource, failure.scope, failure.claims or {}
                )
                if required:  # With a ticket for it alone, the caller can ask the owner.
                    error = Lacking(failure.refused.reason, failure.refused.detail, required)
            except Exception as another:
                error = another
        answered = yield from self._refuse(allowed.exchange, findings, error)
        answered.decision = failure.applied_to(answered.decision)
        return answered

    def judge_again(self, allowed: Allowed) -> Flow[Decision | None]:
        """The refusal that ends an open connection, if its access has ended. An outage ends none."""
        caller = allowed.exchange.caller
        assert isinstance(caller, Verified)
        exchange = Exchange(allowed.exchange.request)
        exchange.caller = caller
        findings = Findings()
        refused = yield from _refusal_by(
            self._admit_again(exchange, caller, findings, allowed.context.granted)
        )
        if refused is not None and refused.reason in _OUTAGES:
            # The steps did not get as far as the session check, and the token may be dead all the same.
            check = self.components.sessions.check(caller.token, is_confirmed=False, may_wait=False)
            refused = yield from _refusal_by(check)
        if refused is None or refused.reason in _OUTAGES:
            return None
        status, headers = plain_response(refused.reason)
        response = OwnResponse(refused.reason, f"its connection is closed: {refused.detail}", status, headers)
        return self._answered(exchange, findings, response).decision

    def _admit_again(
        self, exchange: Exchange, caller: Verified, findings: Findings, granted: list[GrantedQuestion]
    ) -> Flow[None]:
        if self.components.shared_cache is not None:
            yield from self.components.shared_cache.catch_up()
        yield from self.components.verifier.verify(caller.token.raw, checks_audience=False)
        admission = yield from self._admit(exchange, findings)
        for name, scope, claims in granted:
            authorizer = (yield from self.components.view()).authorizer
            (answer,) = yield from authorizer.answer(caller.token, scope, [(name, claims)])
            if answer.reason is not Reason.GRANTED:
                findings.copy(about_question(admission.decision, "require", [name], scope, answer.source))
                raise Refused(answer.reason, describe_answer("requires", name, scope, answer))

    def _refuse(self, exchange: Exchange, findings: Findings, error: Exception) -> Flow[Answered]:
        refused = yield from self._refusal(exchange, error)
        if self._sign_in is None:
            return self._answered(exchange, findings, self._responses.deny(exchange, refused))
        try:
            response = yield from self._sign_in.deny(exchange, refused)
        except KeycloakError as outage:  # Keycloak's public address could not be discovered.
            response = yield from self._sign_in.deny(exchange, as_refusal(outage))
        return self._answered(exchange, findings, response)

    def _as_dry_run(self, exchange: Exchange, findings: Findings, error: Exception) -> Flow[Admission]:
        """The request goes on with no permissions, and its decision is the refusal that it would have got."""
        response = self._responses.deny(exchange, (yield from self._refusal(exchange, error)))
        decision = replace(self._answered(exchange, findings, response).decision, dry_run=True)
        rule = findings.path_match.rule if findings.path_match else None
        claims = findings.claims if self.components.claims.points_for(rule) else {}
        return Admission(decision=decision, rule=rule, claims=claims)

    def _refusal(self, exchange: Exchange, error: Exception) -> Flow[Refused]:
        """The refusal that an error causes, with a ticket under UMA."""
        if isinstance(error, Lacking) and self._gets_ticket(exchange, error.reason):
            try:
                authorizer = (yield from self.components.view(has_token=False)).authorizer
                error = yield from authorizer.with_ticket(exchange.caller, error)
            except Exception as another:
                error = another
        return log.refusal_for(error)

    def _gets_ticket(self, exchange: Exchange, reason: Reason) -> bool:
        if not self._settings.enforcement.user_managed_access or exchange.caller.has_session:
            return False
        request = exchange.request
        is_browser = self._redirects.apply_to(request) or (
            self._sign_in is not None and is_navigation(request)
        )
        return reason in (Reason.NO_TOKEN, Reason.DENIED) and not is_browser

    def _answered(self, exchange: Exchange, findings: Findings, response: OwnResponse) -> Answered:
        decision = findings.decision(
            exchange.request,
            exchange.caller,
            response.reason,
            response.detail,
            allowed=False,
            id=exchange.id,
            status=response.status,
            headers=response.headers,
            duration=time.perf_counter() - exchange.started,
            logs_claim_values=self._settings.operations.log_claim_values,
        )
        return Answered(decision, response.page, cookie_headers(exchange.cookies), exchange.ends_app_session)


def _refusal_by(check: Flow[None]) -> Flow[Refused | None]:
    try:
        yield from check
    except Exception as error:
        return log.refusal_for(error)
    return None
