"""Reading one value from a request, so that the policy and the app see the same."""

import io
import json
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

from starlette.requests import HTTPConnection
from werkzeug.exceptions import RequestEntityTooLarge
from werkzeug.formparser import FormDataParser
from werkzeug.http import parse_options_header
from werkzeug.utils import cached_property  # The standard one shares a lock between all instances in 3.11.

from ...attributes.bodies import without_repeats
from ...attributes.forms import check_multipart_shape
from ...config.syntax.placeholders import Placeholder
from ...config.syntax.pointers import locate
from ...runtime.flows import Call, Flow
from ..decision import Reason, Refused
from .parsing import parse_cookies, parse_pairs
from .raw import VerifiedToken
from .recorded import RecordedRequest

T = TypeVar("T")

MAX_BODY_BYTES = 4 * 1024 * 1024
LARGE_BODY = 64 * 1024  # From this size, a body is parsed away from the event loop.
MAX_CLAIM_VALUES = 1000

_MAX_FORM_PARTS = 1000
FORM_TYPES = _FORM, _MULTIPART = "application/x-www-form-urlencoded", "multipart/form-data"
_PLAIN_PARAMETERS = re.compile(
    r"""[^;]*+(?:;[ \t]*+(?:[\w-]++=(?:[\w.+'-]++|"[\w'()+./:=? -]*+")[ \t]*+)?)*+"""
)


class RequestValues:
    """The values that placeholders and attribute rules read. Each is parsed once."""

    body = b""
    """Set by `read_body`."""

    def __init__(
        self, request: RecordedRequest, token: VerifiedToken | None = None, parameters: Mapping[str, str] = {}
    ) -> None:
        self._request = request
        self._token = token
        self.path_parameters = parameters

    def read_body(self) -> Flow[None]:
        self.body = yield from self._request.read_body(MAX_BODY_BYTES)

    def parsing(self, function: Callable[..., T], *arguments: Any) -> Flow[T]:
        """Call a function that parses the body, away from the event loop if the body is large."""
        if len(self.body) < LARGE_BODY:
            return function(*arguments)
        result: T = yield Call(function, *arguments)
        return result

    def of(self, placeholder: Placeholder) -> Flow[list[str]]:
        source, name = placeholder.source, placeholder.argument
        if source == "request.body":
            yield from self.read_body()
            return (yield from self.parsing(self._from_body, name))
        if source == "request.parameter":
            if self.content_type[0] in FORM_TYPES:
                yield from self.read_body()
            return (yield from self.parsing(self._parameter, name or ""))
        if source == "keycloak.access_token" and name is not None:
            return values_at(self._token_claims, name)
        value = self._single(source, name or "")
        return [] if value is None else [value]

    def _single(self, source: str, name: str) -> str | None:
        request = self._request
        match source:
            case "request.header":
                return self._header(name.lower())
            case "request.cookie":
                return self._cookie(name)
            case "request.pathParameter":
                return self.path_parameters.get(name)
            case "request.remoteAddr":
                return request.remote_addr()
            case "request.method":
                return request.method
            case "request.uri":
                return request.mount_point() + request.path
            case "request.relativePath":
                return request.path
            case "request.secure":
                return "true" if request.is_secure() else "false"
            case "keycloak.access_token":
                return self._token.raw if self._token else None
        raise AssertionError(source)

    @cached_property
    def _token_claims(self) -> Any:
        return self._token.copy_claims() if self._token else None

    @cached_property
    def content_type(self) -> tuple[str, dict[str, str]]:
        media_type, options = parse_options_header(self._header("content-type"))
        return media_type.lower(), options

    @property
    def has_plain_content_type(self) -> bool:
        """Parsers disagree on a charset or boundary that is repeated, escaped or extended."""
        declared = self._header("content-type") or ""
        written = sum("=" in parameter for parameter in declared.split(";"))
        return _PLAIN_PARAMETERS.fullmatch(declared) is not None and written == len(self.content_type[1])

    def _header(self, name: str) -> str | None:
        if self._request.is_ambiguous(name):
            raise _bad(f"The header {name!r} is repeated.")
        return self._request.header(name)

    def _cookie(self, name: str) -> str | None:
        values = parse_cookies(self._request.header("cookie")).getlist(name)
        # Werkzeug takes the first and honours quotes; Starlette and Django take the last and do not.
        header = (self._request.header("cookie") or "").encode("latin-1", "replace")
        other = HTTPConnection({"type": "http", "headers": [(b"cookie", header)]}).cookies.get(name)
        others = () if other is None else (other, other.encode("latin-1", "replace").decode(errors="replace"))
        if len(set(values)) > 1 or (values[0] not in others if values else others):
            raise _bad(f"The cookie {name!r} is repeated or ambiguous.")
        return values[0] if values else None

    def _parameter(self, name: str) -> list[str]:
        if not self.has_plain_content_type:
            raise _bad("The parameters of Content-Type are repeated or malformed.")
        in_query = [value for key, value in parse_pairs(self._request.query_string()) if key == name]
        in_form = [value for key, value in self.form if key == name]
        values = set(in_query + in_form)
        if len(in_query) > 1 or len(in_form) > 1 or len(values) > 1:
            raise _bad(f"The parameter {name!r} is repeated.")
        otherwise = [value for key, value in self.form_at_semicolons if key == name]
        if self.form_at_semicolons and otherwise != in_form:
            raise _bad(f"The parameter {name!r} is ambiguous: a semicolon in a form must be encoded.")
        if None in values:
            raise _bad(f"The parameter {name!r} is a file.")
        found = [value for value in values if value is not None]
        # Django decodes even the query in the body's charset.
        charset = self.content_type[1].get("charset", "utf-8").lower()
        reads_the_same = charset in ("us-ascii", "iso-8859-1") and all(map(str.isascii, (name, *found)))
        if charset not in ("utf-8", "utf8") and not reads_the_same:
            raise _bad("Parameters must be encoded in UTF-8.")
        return found

    @cached_property
    def form(self) -> list[tuple[str, str | None]]:
        media_type, options = self.content_type
        if media_type not in FORM_TYPES or not self.body:
            return []
        if media_type == _FORM:
            return list(parse_pairs(self.body))
        return list(_multipart(self.body, options.get("boundary", "")))

    @cached_property
    def form_at_semicolons(self) -> list[tuple[str, str | None]]:
        """The form as Starlette reads it with an older python-multipart, if it has a bare semicolon."""
        if self.content_type[0] != _FORM or b";" not in self.body:
            return []
        return list(parse_pairs(self.body.replace(b";", b"&")))

    def _from_body(self, pointer: str | None) -> list[str]:
        body = self.body
        if not body:
            return []
        if pointer is not None:
            return values_at(self._json, pointer)
        if self._says_json and not isinstance(self._json, dict):
            return values_at(self._json, "")
        return [body.decode(errors="replace")]

    @property
    def _says_json(self) -> bool:
        return self.content_type[0].endswith(("/json", "+json"))

    @cached_property
    def _json(self) -> Any:
        # Handlers often parse JSON whatever its media type, so a wrong type must not hide a value.
        try:
            return json.loads(self.body, object_pairs_hook=without_repeats)
        except RecursionError:
            raise _bad("The body is nested too deeply.") from None
        except ValueError:
            if self._says_json or self._request.header("content-encoding"):
                raise _bad("The body is not valid JSON.") from None
            return None


def values_at(document: Any, pointer: str) -> list[str]:
    """The texts at a JSON pointer: one for each member of an array, and none for `null` or a missing one."""
    value = locate(document, pointer).value
    members = value if isinstance(value, list) else [value]
    if len(members) > MAX_CLAIM_VALUES:
        raise claims_too_large()
    return [_as_text(member) for member in members if member is not None]


def _as_text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, separators=(",", ":"), ensure_ascii=False)


def _multipart(body: bytes, boundary: str) -> Iterator[tuple[str, str | None]]:
    parser = FormDataParser(lambda *_, **__: io.BytesIO(), silent=False, max_form_parts=_MAX_FORM_PARTS)
    try:
        _, fields, files = parser.parse(io.BytesIO(body), _MULTIPART, len(body), {"boundary": boundary})
    except RequestEntityTooLarge:
        raise Refused(Reason.BODY_TOO_LARGE, f"The form has more than {_MAX_FORM_PARTS} parts.") from None
    except ValueError:
        raise _bad("The form is malformed.") from None
    check_multipart_shape(body, boundary)
    yield from fields.items(multi=True)
    yield from ((name, None) for name, _ in files.items(multi=True))


def claims_too_large() -> Refused:
    return Refused(Reason.CLAIMS_TOO_LARGE, "The values that the policies need are too many or too long.")


def _bad(detail: str) -> Refused:
    return Refused(Reason.BAD_REQUEST, detail)
