"""A request that belongs to no framework."""

import re
from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import TYPE_CHECKING, Any
from urllib.parse import parse_qsl

from werkzeug.datastructures import Headers, ImmutableMultiDict
from werkzeug.http import parse_cookie

from ..decision import Reason, Refused

if TYPE_CHECKING:
    from ..tokens.verifier import Token

# Tenant functions put the host into file names, so it must hold no slash and no `..`.
_HOST = re.compile(r"([a-z0-9_-]++(?:\.[a-z0-9_-]++)*+|\[[0-9a-f:]++(?:\.[0-9]++)*+\])\.?(?::[0-9]*)?")
_LONGEST_HOST = 253

_ABSOLUTE_URL = re.compile(r"[A-Za-z][A-Za-z0-9+.-]*+://")

MAX_FIELDS = 10_000


class Request:
    """What hooks see of a request. Nothing here reads forwarding headers, and all of it is the caller's word
    except `remote_addr`, `secure` and `claims`.
    """

    native: Any
    """The WSGI environ, the ASGI scope or Django's request."""
    method: str
    """In upper case. A WebSocket handshake is a `GET`."""
    path: str
    """Decoded, and without the mount point: what the router routes."""
    path_parameters: Mapping[str, str] = MappingProxyType({})
    """The `{name}` parts of the rule that applies. Set for claim providers."""

    _other_paths: tuple[str, ...] = ()
    """What the app may route in place of `path`, because it reads its mount point in another way."""
    _is_websocket = False
    _token: "Token | None" = None
    _body: bytes | None = None

    @property
    def mount_point(self) -> str:
        """What comes before `path` in the URL, with no trailing slash."""
        raise NotImplementedError

    @property
    def remote_addr(self) -> str | None:
        raise NotImplementedError

    @property
    def secure(self) -> bool:
        raise NotImplementedError

    def _header(self, name: str) -> str | None:
        """The header with this lower-case name. Repeats are joined, as WSGI servers do."""
        raise NotImplementedError

    def _is_ambiguous(self, name: str) -> bool:
        """Whether a handler would see only one of several values of this header."""
        return False

    def _header_items(self) -> Iterable[tuple[str, str]]:
        raise NotImplementedError

    def _query_string(self) -> bytes:
        raise NotImplementedError

    def _read_body(self, limit: int) -> Any:
        """The body, which the app still gets, or None if it is longer than `limit`. May be async."""
        raise NotImplementedError

    def _is_response(self, value: object) -> bool:
        return callable(value)

    @property
    def headers(self) -> Headers:
        """Looked up in any letter case."""
        return Headers(list(self._header_items()))

    @property
    def host(self) -> str:
        """The `Host` header in lower case, without its port. Empty unless it is a host name or address."""
        found = _HOST.fullmatch((self._header("host") or "").lower())
        return found[1] if found and len(found[1]) <= _LONGEST_HOST else ""

    @property
    def cookies(self) -> ImmutableMultiDict[str, str]:
        # Werkzeug reads the header as UTF-8, and raises on bytes that are not. This leaves each as it is.
        header = (self._header("cookie") or "").encode(errors="replace").decode("latin-1")
        return ImmutableMultiDict(parse_cookie(header))

    @property
    def query(self) -> ImmutableMultiDict[str, str]:
        return ImmutableMultiDict(parse_pairs(self._query_string()))

    @property
    def claims(self) -> dict[str, Any]:
        """The claims of the caller's verified token. Empty without one, and before it is verified."""
        return self._token.copy_claims() if self._token else {}

    @property
    def body(self) -> bytes:
        """For a claim provider that has the attribute `needs_body = True`."""
        if self._body is None:
            raise RuntimeError("the body was not read; set `needs_body = True` on the claim provider")
        return self._body

    def __repr__(self) -> str:
        return f"<Request {self.method} {self.path!r}>"


def rooted(path: str) -> str:
    """Add the leading slash that cutting off a mount point can take: Werkzeug routes `admin` as `/admin`.

    An absolute URL stays as it is, and is refused later for having no leading slash.
    """
    return path if path.startswith("/") or _ABSOLUTE_URL.match(path) else "/" + path


def body_cut_short() -> Refused:
    return Refused(Reason.BAD_REQUEST, "The body could not be read to its end.")


def parse_pairs(encoded: bytes) -> list[tuple[str, str]]:
    if encoded.count(b"&") >= MAX_FIELDS:
        raise Refused(Reason.BODY_TOO_LARGE, f"The form or query has more than {MAX_FIELDS} fields.")
    return parse_qsl(encoded.decode(errors="replace"), keep_blank_values=True)


def is_longer(content_length: str | None, limit: int) -> bool:
    """Whether a body says that it is over the limit, so that it need not be read."""
    digits = (content_length or "").strip().lstrip("0")
    return digits.isascii() and digits.isdigit() and (len(digits) > 18 or int(digits) > limit)
