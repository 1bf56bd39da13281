"""Calls to one realm as one client: the URLs, client authentication, and reading the replies."""

import base64
import functools
import json
import time
import uuid
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, TypeVar
from urllib.parse import quote, urlencode

import jwt

from ..config.credentials.client import AssertionKey, ClientSecret
from ..config.loading import Settings
from ..runtime.flows import Flow
from ..runtime.monitor import Monitor, Outcome
from ..runtime.parallel import Parallel
from ..runtime.process_state import DecisionPoint, ProcessState
from ..runtime.scheduler import InlineScheduler, Scheduler, threads
from ..runtime.single_flight import SingleFlight
from . import wire
from .backoff import Backoff
from .circuit_breaker import CircuitBreaker
from .errors import CredentialsRefusedError, KeycloakError, ServerUnavailableError, without_tokens
from .events import ResourceChange
from .http import HttpClients, HttpTransport, Reply, Send, send_with_retry, split_clients

T = TypeVar("T")

TOKEN_ENDPOINT = "/protocol/openid-connect/token"

# Keycloak always names its error, so an answer with none came from something in between.
_WRONG_ADDRESS = ("Realm does not exist", "Unable to find matching target resource method", "RESTEASY003210")
_WRONG_METHOD = "Invalid method used to get client secret"
_RENEW_AT = 0.8  # Of our token's life.
# A call is named for the first of these that its path begins with.
_ENDPOINTS = (
    ("/protocol/openid-connect/token/introspect", "introspection"),
    ("/protocol/openid-connect/token", "token"),
    ("/protocol/openid-connect/userinfo", "userinfo"),
    ("/protocol/openid-connect/certs", "keys"),
    ("/.well-known/", "discovery"),
    ("/authz/protection/", "protection"),
)


class Realm(ProcessState):
    """One Keycloak realm, as the configured client calls it.

    Calls always go to `auth-server-url`, never to the public URLs in the discovery document.
    """

    errors: tuple[type[Exception], ...] = (KeycloakError,)

    def __init__(
        self,
        settings: Settings,
        pdp: DecisionPoint | None = None,
        http_client: HttpClients | None = None,
        *,
        scheduler: Scheduler | None = None,
    ) -> None:
        self._given_scheduler = scheduler
        self._has_sync_client = http_client is None or split_clients(http_client)[0] is not None
        self.name, pool_size = settings.server.realm, settings.server.connection_pool_size
        self.client_id = settings.server.resource
        self.url = f"{settings.server.auth_server_url}/realms/{quote(self.name, safe='')}"
        self._admin_url = f"{settings.server.auth_server_url}/admin/realms/{quote(self.name, safe='')}"
        self.transport = HttpTransport(settings, http_client, pdp=pdp, is_keycloak=True)
        self.breaker = CircuitBreaker()
        self.monitor = Monitor()
        self.single_flight = SingleFlight()
        # A quarter of the connections stays free for other requests.
        self.parallel = Parallel(pool_size - pool_size // 4)
        self.on_resource_change: Callable[[ResourceChange], None] = lambda change: None
        self.on_possible_resource_change: Callable[[], None] = lambda: None
        self._credentials = settings.credentials
        self._configured_issuers = tuple(issuer.rstrip("/") for issuer in settings.server.issuer)
        super().__init__()

    def reset(self) -> None:
        self.scheduler = self._given_scheduler or self._usual_scheduler()
        self._stated_issuers = () if self.transport.uses_stand_in else self._configured_issuers
        self._issuers = self._stated_issuers
        self._protection_token = ("", 0.0)
        self._uses_basic = False
        self._backoffs: dict[tuple[str, str | None], Backoff] = {}
        self.reads_long_tokens = False
        """Whether the server has shown that it does not drop a long `subject_token`."""

    def _usual_scheduler(self) -> Scheduler:
        """Threads, unless a stand-in has the clock, or calls can be made only on the event loop."""
        if (pdp := self.transport.pdp) is not None:
            return getattr(pdp, "scheduler", InlineScheduler())
        return threads if self._has_sync_client else InlineScheduler()

    @property
    def is_circuit_open(self) -> bool:
        return self.breaker.is_open

    def now(self) -> float:
        """The current time, by the stand-in PDP's clock if there is one."""
        pdp = self.transport.pdp
        return time.time() if pdp is None else pdp.now()

    def call(
        self,
        method: str,
        path: str,
        *,
        query: Mapping[str, Any] | None = None,
        form: Mapping[str, Any] | None = None,
        document: Any = None,
        bearer: str | None = None,
        repeatable: bool = True,
        is_admin_api: bool = False,
        authenticate: Callable[[Send], Send] = lambda call: call,
    ) -> Flow[Reply]:
        """Send a request to a path under the realm's URL, through the circuit breaker.

        A `repeatable` request is retried once if its connection was dropped. `authenticate` is applied to
        each try, because the server takes a signed JWT only once.
        """

        def send(call: Send) -> Flow[Reply]:
            return self.breaker.send(authenticate(call))

        headers, body = [(b"accept", b"application/json")], b""
        if bearer is not None:
            headers.append((b"authorization", b"Bearer " + bearer.encode()))
        if form is not None:
            headers.append((b"content-type", b"application/x-www-form-urlencoded"))
            body = _encode(form).encode()
        elif document is not None:
            headers.append((b"content-type", b"application/json"))
            body = json.dumps(document).encode()
        base = self._admin_url if is_admin_api else self.url
        url = f"{base}{path}?{_encode(query)}" if query else base + path
        call = Send(self.transport, method, url, headers, body)
        endpoint = _endpoint_name(path, is_admin_api=is_admin_api)
        if_failed: Outcome = "not_sent" if self.breaker.is_open else "unavailable"
        started = time.monotonic()
        try:
            reply = yield from send_with_retry(send, call) if repeatable else send(call)
        except ServerUnavailableError as error:
            failure = f"{base}{path}: {error.log_message}"
            self.monitor.note_call(endpoint, if_failed, time.monotonic() - started, failure)
            raise ServerUnavailableError(failure, error.status) from None
        seconds = time.monotonic() - started
        if _is_from_elsewhere(reply):
            self.monitor.note_call(endpoint, "unavailable", seconds, self.refusal(reply).log_message)
        else:
            self.monitor.note_call(endpoint, "answered", seconds)
        return reply

    def call_as_client(self, path: str, form: Mapping[str, Any]) -> Flow[Reply]:
        """Post a form with this client's credentials. Raise `CredentialsRefusedError` if they fail.

        After a refusal, calls of the same kind get that refusal for a few seconds, and are not sent.
        """
        # One for each kind of call, because a grant that is turned off is refused as a wrong secret is.
        backoff = self._backoffs.setdefault((path, form.get("grant_type")), Backoff())
        reply = backoff.refusal(self.now())
        if reply is None:
            reply = yield from self._call_with_credentials(path, form)
            # A wrong signed JWT gets status 400, which the caller turns into its error.
            if _refuses_client(reply) or error_code(reply) == "invalid_client":
                backoff.on_refused(reply, self.now())
                self.monitor.refusal = self.credentials_refused(reply).log_message
            else:
                backoff.on_accepted()
                if reply.status == 200 and not _is_from_elsewhere(reply):
                    self.monitor.note_accepted()
        if _refuses_client(reply):
            raise self.credentials_refused(reply)
        return reply

    def issuers(self, *, refresh: bool = False) -> Flow[tuple[str, ...]]:
        """The accepted values of a token's `iss`. The first is the realm's own name for itself."""
        if not self._issuers or (refresh and not self._stated_issuers):
            self._issuers = yield from self.single_flight.run("issuer", self.discover)
        return self._issuers

    def protection_token(self, rejected: str | None = None) -> Flow[str]:
        """The service account's access token for the Protection API, renewed if old or `rejected`."""
        token, renew_at = self._protection_token
        if token and token != rejected and self.now() < renew_at:
            return token
        return (yield from self.single_flight.run("protection token", self._obtain_protection_token))

    def read(self, reply: Reply, reader: Callable[[Any], T]) -> T:
        """Parse a successful reply's JSON with `reader`. Raise any other reply as an error."""
        return self._parse(reply, lambda body: reader(json.loads(body) if body else None))

    def read_list(self, reply: Reply, reader: Callable[[Any], T]) -> list[T]:
        """As `read`, for a list that may be long. `reader` gets each item."""
        return self._parse(reply, lambda body: list(map(reader, wire.items_in(body))))

    def _parse(self, reply: Reply, parse: Callable[[bytes], T]) -> T:
        if not 200 <= reply.status < 300:
            raise self.refusal(reply)
        try:
            return parse(reply.body)
        except (ValueError, RecursionError) as error:
            cause = "it is not JSON" if isinstance(error, json.JSONDecodeError | UnicodeError) else error
            message = f"{self.url} gave an answer that makes no sense: {cause}"
        raise ServerUnavailableError(message, reply.status)

    def refusal(
        self, reply: Reply, kind: type[KeycloakError] = KeycloakError, hint: str = ""
    ) -> KeycloakError:
        """Build the error for an unsuccessful reply."""
        code, description = _error(reply)
        if kind is KeycloakError and (code is None or code.startswith(_WRONG_ADDRESS)):
            kind = ServerUnavailableError
            hint = "check 'auth-server-url' and 'realm'" if reply.status == 404 else ""
        if reply.is_redirect:
            hint = f"{reply.describe_redirect()}; set 'auth-server-url' to the address that answers itself"
        said = " ".join(repr(without_tokens(part)[:200]) for part in (code, description) if part)
        message = f"{self.url} answered {reply.status} {said}".rstrip()
        return kind(f"{message}; {hint}" if hint else message, reply.status, code)

    def credentials_refused(self, reply: Reply) -> KeycloakError:
        hint = (
            f"check that 'credentials' are those of the client {self.client_id!r}, and that it has "
            "Client authentication and Authorization turned on"
        )
        return self.refusal(reply, CredentialsRefusedError, hint)

    def discover(self) -> Flow[tuple[str, ...]]:
        """Read the issuer from the realm's discovery document."""
        reply = yield from self.call("GET", "/.well-known/openid-configuration")
        return (self.read(reply, lambda document: wire.required(document, "issuer")),)

    def _obtain_protection_token(self) -> Flow[str]:
        asked_at = self.now()
        reply = yield from self.call_as_client(TOKEN_ENDPOINT, {"grant_type": "client_credentials"})
        if reply.status == 400 and error_code(reply):
            raise self.credentials_refused(reply)
        tokens = self.read(reply, wire.read_tokens)
        self._protection_token = (tokens.access_token, asked_at + tokens.expires_in * _RENEW_AT)
        return tokens.access_token

    def _call_with_credentials(self, path: str, form: Mapping[str, Any]) -> Flow[Reply]:
        form = {**form, "client_id": self.client_id}
        if isinstance(self._credentials, ClientSecret):
            return (yield from self._call_with_secret(path, form, self._credentials.secret))
        issuers = yield from self.issuers()
        sign = functools.partial(self._with_assertion, self._credentials, issuers[0])
        return (yield from self.call("POST", path, form=form, authenticate=sign))

    def _call_with_secret(self, path: str, form: dict[str, Any], secret: str) -> Flow[Reply]:
        """Try `client_secret_post` and `client_secret_basic`, since a client may be limited to either."""
        refusals = []
        for uses_basic in (self._uses_basic, not self._uses_basic):
            add_secret = functools.partial(self._with_secret, secret, uses_basic)
            reply = yield from self.call("POST", path, form=form, authenticate=add_secret)
            if not _refuses_client(reply):
                self._uses_basic = uses_basic
                return reply
            refusals.append(reply)
        return min(refusals, key=lambda refusal: _WRONG_METHOD in error_description(refusal))

    def _with_secret(self, secret: str, uses_basic: bool, call: Send) -> Send:
        if not uses_basic:
            return _with_fields(call, client_secret=secret)
        pair = f"{quote(self.client_id, safe='')}:{quote(secret, safe='')}"  # RFC 6749, section 2.3.1.
        header = (b"authorization", b"Basic " + base64.b64encode(pair.encode()))
        return replace(call, headers=[*call.headers, header])

    def _with_assertion(self, key: AssertionKey, audience: str, call: Send) -> Send:
        now = int(self.now())
        claims = {"iss": self.client_id, "sub": self.client_id, "aud": audience, "jti": str(uuid.uuid4())}
        claims_with_times = {**claims, "iat": now, "nbf": now, "exp": now + key.lifespan}
        header = {"kid": key.key_id} if key.key_id else None
        return _with_fields(
            call,
            client_assertion_type="urn:ietf:params:oauth:client-assertion-type:jwt-bearer",
            client_assertion=jwt.encode(claims_with_times, key.key, key.algorithm, header),
        )


def _with_fields(call: Send, **fields: str) -> Send:
    return replace(call, body=b"&".join((call.body, _encode(fields).encode())))


def _refuses_client(reply: Reply) -> bool:
    # A dead user token is `unauthorized_client` too, but with status 400.
    return reply.status == 401 and error_code(reply) != "invalid_grant"


def _endpoint_name(path: str, *, is_admin_api: bool) -> str:
    """One of a few fixed words, since a path may hold an id."""
    if is_admin_api:
        return "admin"
    return next((name for start, name in _ENDPOINTS if path.startswith(start)), "other")


def _is_from_elsewhere(reply: Reply) -> bool:
    """Whether it is not the realm that answers, but a gateway's error page, or a server without the realm."""
    if reply.status == 404:
        code = error_code(reply)
        return code is None or code.startswith(_WRONG_ADDRESS)
    return reply.is_redirect or reply.body.startswith(b"<")


def error_code(reply: Reply) -> str | None:
    return _error(reply)[0]


def error_description(reply: Reply) -> str:
    return _error(reply)[1] or ""


def _error(reply: Reply) -> tuple[str | None, str | None]:
    if reply.status < 400:
        return None, None
    try:
        document = json.loads(reply.body)
        return wire.text(document, "error", "errorMessage"), wire.text(document, "error_description")
    except (ValueError, RecursionError):
        return None, None


def _encode(members: Mapping[str, Any]) -> str:
    given = {key: str(value).lower() if isinstance(value, bool) else value for key, value in members.items()}
    return urlencode(wire.without_none(**given), doseq=True, quote_via=quote)
