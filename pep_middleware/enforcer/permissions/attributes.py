"""The attribute rules' step of the pipeline, after the path is admitted and before the app runs."""

import re
from collections.abc import Callable, Collection, Sequence

from ...attributes.bodies import JSON_TYPES, BodyCheck
from ...attributes.errors import MalformedBodyError, NotOwnRecordError
from ...attributes.responses import ResponseFilter
from ...attributes.views import RecordAccess, RuleListIndex
from ...attributes.writes import Target
from ...config.attribute_model import Operation, PathAttributes, keeps_envelope
from ...runtime.compression import ENCODINGS
from ...runtime.flows import Flow
from ..decision import Reason, Refused
from ..paths.matcher import PathMatch
from ..request.recorded import RecordedRequest
from ..request.values import FORM_TYPES, RequestValues
from ..tokens.token import Token

_OPERATIONS = {
    "GET": Operation.READ,
    "HEAD": Operation.READ,
    "OPTIONS": Operation.READ,
    "POST": Operation.CREATE,
    "PUT": Operation.UPDATE,
    "PATCH": Operation.UPDATE,
    "DELETE": Operation.DELETE,
}
_CONDITIONS = ("if-match", "if-none-match", "if-modified-since", "if-unmodified-since")
_LOOKS_LIKE_JSON = re.compile(r"[\s\ufeff]*+[\[{\"]")


def check_attributes(
    rule_lists: RuleListIndex,
    path_matches: Sequence[PathMatch],
    token: Token | None,
    granted_scopes: Callable[[], Flow[frozenset[str]]],
) -> Flow[tuple[ResponseFilter, ...]]:
    """The rules that the app's response must pass. Raises if the request breaks one."""
    filters = []
    for path_match in path_matches:
        rule = path_match.attribute_rule
        if rule is None or (attributes := rule.attributes) is None:
            continue
        claims = token.copy_claims() if token else {}
        for rules in rule_lists.candidates(attributes.context, claims):
            if not rules.needs_permissions or rules.is_granted_by((yield from granted_scopes())):
                break
        else:
            detail = f"no rule list of the context {attributes.context!r} fits the caller"
            raise Refused(Reason.NO_RULE_LIST, detail)
        view = RecordAccess(rules, attributes.prefix, attributes.subject, claims)
        parameters = rule.pattern.match(path_match.path) or {}
        operation = yield from _check_request(path_match.request, view, attributes, parameters)
        response_filter = ResponseFilter(
            view=view,
            records=attributes.records,
            operation=operation,
            keeps_envelope=keeps_envelope(rule.pattern.text),
        )
        if response_filter.hides_something:
            _check_conditions(path_match.request)
        filters.append(response_filter)
    return tuple(filters)


def headers_for_the_app(
    request: RecordedRequest, filters: Collection[ResponseFilter]
) -> dict[str, str | None]:
    """The request headers to replace or remove, so that the app sends a whole body that can be read."""
    accepted = (request.header("accept-encoding") or "").split(",")
    readable = [item.strip() for item in accepted if item.partition(";")[0].strip().lower() in ENCODINGS]
    changes: dict[str, str | None] = {
        "range": None,
        "if-range": None,
        "accept-encoding": ", ".join(readable) or None,
    }
    if any(each.hides_something for each in filters):
        changes |= {name: None for name in _CONDITIONS if _is_safe(request) or not _is_any(request, name)}
    return changes


def _check_request(
    request: RecordedRequest, view: RecordAccess, attributes: PathAttributes, parameters: dict[str, str]
) -> Flow[Operation]:
    overrides = attributes.operations
    # The frameworks run the GET handler for HEAD.
    method = "GET" if request.method == "HEAD" and "HEAD" not in overrides else request.method
    operation = overrides.get(method) or _OPERATIONS.get(method)
    if operation is None or request.is_websocket:
        raise Refused(Reason.METHOD_NOT_LISTED, "attribute rules cannot judge this method; see 'operations'")
    subject = attributes.subject
    if subject is not None and subject.path_parameter is not None:
        view.check_owner(parameters[subject.path_parameter], operation)
    elif view.needs_own_record and (subject is None or operation is not Operation.READ or not view.claims):
        # Whose record a write is for is never taken from the body, which the caller wrote.
        raise NotOwnRecordError("You may only use your own record.")
    if operation is Operation.DELETE:
        Target.record(view, operation).check_itself()
    elif operation is not Operation.READ:
        values = RequestValues(request)
        yield from values.read_body()
        check = BodyCheck(view=view, attributes=attributes, operation=operation, method=request.method)
        yield from values.parsing(_check_body, request, values, check)
    return operation


def _check_body(request: RecordedRequest, values: RequestValues, check: BodyCheck) -> None:
    if not values.body:
        return Target.record(check.view, check.operation).check_whole()
    media_type, options = values.content_type
    if media_type not in JSON_TYPES + FORM_TYPES:
        raise _unsupported(f"The body's media type must be one of {', '.join(JSON_TYPES + FORM_TYPES)}.")
    if not values.has_plain_content_type:
        raise _unsupported("The parameters of Content-Type are repeated or malformed.")
    if (request.header("content-encoding") or "identity").strip().lower() != "identity":
        raise _unsupported("The body must not be compressed.")
    charset = options.get("charset", "utf-8").lower()
    if charset not in ("utf-8", "utf8") and not (
        charset in ("us-ascii", "iso-8859-1") and values.body.isascii()
    ):
        raise _unsupported("The body must be encoded in UTF-8.")
    if media_type in JSON_TYPES:
        return check.check_json(media_type, _text(values.body))
    # A handler that calls `json.loads` on the body would not see the form that was judged.
    start = values.body.lstrip()[:8]
    if (
        _LOOKS_LIKE_JSON.match(start.decode(errors="ignore"))
        or b"\0" in start
        or values.body.startswith(b"\xef\xbb\xbf")
    ):
        raise MalformedBodyError("The body is declared as a form, but looks like JSON.")
    names = [name for name, _ in values.form + values.form_at_semicolons]
    if any("\ufffd" in name for name in names):
        raise _unsupported("The body must be encoded in UTF-8.")
    return check.check_form(names)


def _text(body: bytes) -> str:
    try:
        if b"\0" not in body[:4]:  # UTF-16 and UTF-32 without a byte-order mark
            return body.decode("utf-8-sig")
    except UnicodeDecodeError:
        pass
    raise _unsupported("The body must be encoded in UTF-8.")


def _check_conditions(request: RecordedRequest) -> None:
    """The app would compare these with the whole record, and its answer would confirm a guess."""
    for name in ("if-match", "if-none-match", "if-unmodified-since"):
        is_ours_to_answer = name == "if-none-match" and _is_safe(request)
        if request.header(name) is not None and not _is_any(request, name) and not is_ours_to_answer:
            detail = f"{name.title()} cannot be used on a record of which you see only a part."
            raise Refused(Reason.PRECONDITION_REFUSED, detail)


def _is_safe(request: RecordedRequest) -> bool:
    return request.method in ("GET", "HEAD")


def _is_any(request: RecordedRequest, name: str) -> bool:
    return (request.header(name) or "").strip() == "*"


def _unsupported(detail: str) -> Refused:
    return Refused(Reason.UNSUPPORTED_BODY, detail)
