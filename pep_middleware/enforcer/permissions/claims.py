"""Claim information points: the facts about a request that are pushed to the policies."""

import copy
import itertools
import json
import math
import re
from collections.abc import Iterable, Mapping
from typing import Any
from urllib.parse import urlencode, urlsplit

from ...config.claim_points import ClaimPoint, CustomClaims, RequestClaims
from ...config.model import HttpClaims, ProviderMethod
from ...config.rules import Rule
from ...config.syntax.placeholders import Template
from ...keycloak.errors import ServerUnavailableError
from ...keycloak.http import HttpTransport, Reply, Send, send_once, send_with_retry
from ...runtime.flows import Call, Flow
from ..decision import Reason, Refused
from ..request.recorded import RecordedRequest
from ..request.values import MAX_CLAIM_VALUES, RequestValues, claims_too_large, values_at
from ..tokens.token import Token

MAX_CLAIMS_LENGTH = 64 * 1024

Values = dict[str, list[str]]

_NOT_IN_A_HEADER = re.compile(r"[\x00-\x08\x0a-\x1f\x7f]")
_SURROGATE = re.compile("[\ud800-\udfff]")


class ClaimSources:
    """The config's global claim information points, and the connections for those that call a service."""

    def __init__(self, points: tuple[ClaimPoint, ...], transport: HttpTransport) -> None:
        self._points = points
        self._transport = transport

    def points_for(self, rule: Rule | None) -> tuple[ClaimPoint, ...]:
        """The global points, and then the rule's."""
        return self._points + (rule.claim_points if rule else ())

    def gather(
        self, rule: Rule | None, request: RecordedRequest, token: Token | None, parameters: Mapping[str, str]
    ) -> Flow[Values]:
        """The claims to push for a request under this rule. `parameters` are those of its path."""
        values = RequestValues(request, token, parameters)
        return resolve_claims(self.points_for(rule), request, values, self._transport)

    def without_request(self, request: RecordedRequest, token: Token) -> Flow[Values]:
        """Those of the global claims that are constant, or come from the token."""
        claims: dict[str, tuple[Template, ...]] = {}
        for point in self._points:
            if isinstance(point, RequestClaims):
                claims |= {
                    name: each for name, each in point.claims.items() if not any(map(_reads_request, each))
                }
        return _expand_all(claims, RequestValues(request, token, {}))


def _reads_request(template: Template) -> bool:
    return any(each.source.startswith("request.") for each in template.placeholders)


def resolve_claims(
    points: Iterable[ClaimPoint], request: RecordedRequest, values: RequestValues, transport: HttpTransport
) -> Flow[Values]:
    """A later point replaces an earlier one's claim. A claim with no value stays, as an empty list."""
    claims: Values = {}
    for point in points:
        if isinstance(point, RequestClaims):
            claims |= yield from _expand_all(point.claims, values)
        elif isinstance(point, HttpClaims):
            request.is_fully_recorded = False  # Its answer holds only for this request.
            claims |= yield from _from_service(point, values, transport)
        else:
            claims |= yield from _from_provider(point, values, request)
    # Keycloak drops its own names too.
    return checked_claims({name: found for name, found in claims.items() if not name.startswith("kc.")})


def checked_claims(claims: Values) -> Values:
    length = 0
    for name, found in claims.items():
        length += len(name) + sum(map(len, found)) + 3 * len(found)
    if length > MAX_CLAIMS_LENGTH:
        raise claims_too_large()
    return claims


def _expand_all(templates: Mapping[str, tuple[Template, ...]], values: RequestValues) -> Flow[Values]:
    expanded: Values = {}
    for name, alternatives in templates.items():
        expanded[name] = []
        for template in alternatives:
            expanded[name] += yield from _expand(template, values)
    return expanded


def _expand(template: Template, values: RequestValues) -> Flow[list[str]]:
    """Templates were parsed at load, so what a request puts in is never read as a placeholder."""
    choices = []
    for part in template.parts:
        choices.append([part] if isinstance(part, str) else (yield from values.of(part)))
    count = math.prod(map(len, choices))
    if count > MAX_CLAIM_VALUES:
        raise claims_too_large()
    if count > 1 and sum(sum(map(len, part)) * count // len(part) for part in choices) > MAX_CLAIMS_LENGTH:
        raise claims_too_large()
    texts = ["".join(parts) for parts in itertools.product(*choices)]
    if any(map(_SURROGATE.search, texts)):
        raise Refused(Reason.BAD_REQUEST, "A value that the policies need is not valid Unicode.")
    return texts


def _from_service(point: HttpClaims, values: RequestValues, transport: HttpTransport) -> Flow[Values]:
    parameters = urlencode((yield from _expand_all(point.parameters, values)), doseq=True)
    headers = []
    for name, texts in (yield from _expand_all(point.headers, values)).items():
        if any(map(_NOT_IN_A_HEADER.search, texts)):
            raise Refused(Reason.BAD_REQUEST, "A value that the policies need holds a control character.")
        headers += [(name.lower().encode(), text.strip().encode()) for text in texts]
    url, body = urlsplit(point.url)._replace(fragment=""), b""
    if point.method is ProviderMethod.GET:
        url = url._replace(query="&".join(filter(None, (url.query, parameters))))
    else:
        body = parameters.encode()
        if all(name != b"content-type" for name, _ in headers):
            headers.append((b"content-type", b"application/x-www-form-urlencoded"))
    service = f"the claim service at {url.netloc}{url.path}"  # Without the query, which may hold a key.
    call = Send(transport, point.method.value, url.geturl(), headers, body)
    try:
        reply = yield from send_with_retry(send_once, call)
    except ServerUnavailableError as error:
        raise _failed(f"{service}: {error.log_message}") from None
    if reply.is_redirect:
        fix = "set its 'url' to the address that answers itself"
        raise _failed(f"{service} answered {reply.status}; {reply.describe_redirect()}; {fix}")
    if not 200 <= reply.status < 300:
        raise _failed(f"{service} answered {reply.status}")
    return _read_answer(point, reply, service)


def _read_answer(point: HttpClaims, reply: Reply, service: str) -> Values:
    try:
        document = json.loads(reply.body)
    except (ValueError, RecursionError):
        raise _failed(f"{service} did not answer with JSON") from None
    if point.claims is not None:
        return {
            name: [value for pointer in pointers for value in values_at(document, pointer)]
            for name, pointers in point.claims.items()
        }
    if not isinstance(document, dict):
        raise _failed(f"{service} did not answer with a JSON object")
    return {name: values_at(member, "") for name, member in document.items()}


def _from_provider(point: CustomClaims, values: RequestValues, request: RecordedRequest) -> Flow[Values]:
    if getattr(point.provider, "needs_body", False):
        yield from values.read_body()
    try:
        claims = yield Call(
            point.provider, copy.deepcopy(point.config), request.for_hook(values.path_parameters)
        )
    except Exception as error:
        raise _failed(f"the claim provider {point.name!r} raised {type(error).__name__}") from error
    if not (isinstance(claims, Mapping) and all(map(_is_claim, claims.items()))):
        raise _failed(f"the claim provider {point.name!r} must return lists of strings by name")
    return {name: list(found) for name, found in claims.items()}


def _is_claim(item: tuple[Any, Any]) -> bool:
    name, found = item
    return isinstance(found, list | tuple | set | frozenset) and all(
        isinstance(text, str) for text in (name, *found)
    )


def _failed(detail: str) -> Refused:
    return Refused(Reason.CLAIM_PROVIDER_FAILED, detail)
