"""The table of the middleware's own endpoints."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from ...runtime.flows import Flow, done
from ..callers.identify import Callers
from ..components import Components
from ..decision import Reason, Refused
from ..health.health import degraded_in_process
from ..request.parsing import SAFE_METHODS, parse_pairs
from ..request.raw import RawRequest, body_of
from ..responses import cors
from ..responses.exchange import Exchange, OwnResponse
from ..responses.redirects import Redirects
from ..responses.refusals import NO_STORE, Responses
from ..tokens.logouts import read_logout
from ..tokens.verifier import MAX_TOKEN_LENGTH
from .readiness import is_probe, probe_response

if TYPE_CHECKING:
    from ..sign_in.sign_in import SignIn

Endpoint = Callable[[Exchange], Flow[OwnResponse]]


class Endpoints:
    """Each row is a test of the request, and what answers it. The first that fits applies."""

    def __init__(
        self,
        components: Components,
        callers: Callers,
        responses: Responses,
        redirects: Redirects,
        sign_in: "SignIn | None",
        *,
        is_tenant: bool,
    ) -> None:
        self._is_tenant = is_tenant
        self._components = components
        self._settings = components.settings
        self._callers = callers
        self._redirects = redirects
        self._table: list[tuple[Callable[[RawRequest], bool], Endpoint]] = []
        if (ready_path := self._settings.operations.ready_path) is not None:
            self._table.append((lambda request: is_probe(request, ready_path), self._readiness))
        if (metadata := responses.resource_metadata) is not None:
            self._table.append(
                (lambda request: _reads(request, metadata.paths), lambda _: metadata.answer(components.realm))
            )
        if self._settings.cors.enable_cors:
            self._table.append((cors.is_preflight, self._preflight))
        if (path := self._settings.operations.backchannel_logout_path) is not None:
            self._table.append(
                (lambda request: (request.method, request.path) == ("POST", path), self._logout)
            )
        if sign_in is not None:
            self._table.append((lambda request: request.path in sign_in.routes.paths, sign_in.routes.answer))
        if self._settings.deny_page is not None:
            self._table.append((redirects.is_own_deny_page, self._deny_page))

    def find(self, request: RawRequest) -> Endpoint | None:
        for fits, endpoint in self._table:
            if fits(request):
                return endpoint
        return None

    def _readiness(self, _: Exchange) -> Flow[OwnResponse]:
        if self._is_tenant:  # One tenant's trouble must not take the worker from all the others.
            return probe_response(waiting_for=(), degraded=degraded_in_process())
        status = yield from self._components.health.probe()
        return probe_response(waiting_for=status.waiting_for, degraded=status.degraded)

    def _preflight(self, exchange: Exchange) -> Flow[OwnResponse]:
        headers = cors.preflight_headers(self._settings.cors, exchange.request)
        return done(
            OwnResponse(Reason.PREFLIGHT, "a CORS preflight, answered in the app's place", 200, headers)
        )

    def _logout(self, exchange: Exchange) -> Flow[OwnResponse]:
        """OpenID Connect's back-channel logout."""
        form = parse_pairs((yield from body_of(exchange.request, 2 * MAX_TOKEN_LENGTH)))
        found = [value for name, value in form if name == "logout_token"]
        if len(found) != 1:
            raise Refused(Reason.BAD_REQUEST, "The form must have one logout_token.")
        try:
            claims, _ = yield from self._components.verifier.read_signed(found[0])
            logout = read_logout(
                claims, self._components.realm.now(), self._settings.tokens.clock_skew_seconds
            )
        except Refused as refused:
            raise Refused(Reason.BAD_REQUEST, refused.detail) from None
        yield from self._components.sessions.end(logout)
        headers = NO_STORE + cors.refusal_headers(self._settings.cors, exchange.request, Reason.LOGOUT)
        return OwnResponse(Reason.LOGOUT, "a back-channel logout, answered in the app's place", 200, headers)

    def _deny_page(self, exchange: Exchange) -> Flow[OwnResponse]:
        if self._redirects.shows_user:
            exchange.caller = yield from self._callers.identify(exchange)
        reason = Reason.DENY_PAGE_SHOWN
        page, headers = self._redirects.show_page(exchange)
        headers += cors.refusal_headers(self._settings.cors, exchange.request, reason)
        return OwnResponse(reason, "the deny page, shown in the app's place", 403, NO_STORE + headers, page)


def _reads(request: RawRequest, paths: tuple[str, ...]) -> bool:
    return request.method in SAFE_METHODS and not request.is_websocket and request.path in paths
