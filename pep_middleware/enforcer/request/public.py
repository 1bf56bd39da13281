"""What hooks see of a request."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

from werkzeug.datastructures import Headers, ImmutableMultiDict

from .parsing import parse_cookies, parse_host, parse_pairs
from .raw import RawRequest


class Request:
    """A request as hooks get it, the same in every framework.

    All of it is the caller's word, except `remote_addr`, `secure` and `claims`. Nothing here reads forwarding
    headers.

    Example:

        def tenant_config(request: Request) -> str:
            return {"acme.example.com": "acme.json"}[request.host]
    """

    def __init__(self, raw: RawRequest | None = None) -> None:
        if raw is not None:
            self._raw = raw

    @cached_property
    def _raw(self) -> RawRequest:
        return RawRequest()  # For one that a hook's unit test makes, and fills in by itself.

    @property
    def native(self) -> Any:
        """The WSGI environ, the ASGI scope or Django's request."""
        return self._raw.native

    @native.setter
    def native(self, value: Any) -> None:
        self._raw.native = value

    @property
    def method(self) -> str:
        """The method, in upper case. A WebSocket handshake is a `GET`."""
        return self._raw.method

    @method.setter
    def method(self, value: str) -> None:
        self._raw.method = value

    @property
    def path(self) -> str:
        """The path that the router routes: decoded, and without the mount point."""
        return self._raw.path

    @path.setter
    def path(self, value: str) -> None:
        self._raw.path = value

    @property
    def mount_point(self) -> str:
        """What comes before `path` in the URL, with no trailing slash."""
        return self._raw.mount_point()

    @property
    def path_parameters(self) -> Mapping[str, str]:
        """The `{name}` parts of the rule that applies. They are set for claim providers."""
        return self._raw.path_parameters

    @path_parameters.setter
    def path_parameters(self, value: Mapping[str, str]) -> None:
        self._raw.path_parameters = value

    @property
    def remote_addr(self) -> str | None:
        """The peer's address, as the web server gives it."""
        return self._raw.remote_addr()

    @property
    def secure(self) -> bool:
        """Whether the web server says that the request came over TLS."""
        return self._raw.is_secure()

    @property
    def headers(self) -> Headers:
        """The headers, which can be looked up in any letter case."""
        return Headers(list(self._raw.header_items()))

    @property
    def host(self) -> str:
        """The `Host` header in lower case, without its port. Empty unless it is a host name or address."""
        return parse_host(self._raw.header("host"))

    @property
    def cookies(self) -> ImmutableMultiDict[str, str]:
        """The cookies by name."""
        return parse_cookies(self._raw.header("cookie"))

    @property
    def query(self) -> ImmutableMultiDict[str, str]:
        """The query's parameters by name."""
        return ImmutableMultiDict(parse_pairs(self._raw.query_string()))

    @property
    def claims(self) -> dict[str, Any]:
        """The claims of the caller's verified token. Empty without one, and before it is verified."""
        return self._raw.token.copy_claims() if self._raw.token else {}

    @property
    def body(self) -> bytes:
        """The body, for a claim provider that has `needs_body = True`. Raises `RuntimeError` otherwise."""
        if self._raw.body is None:
            raise RuntimeError("the body was not read; set `needs_body = True` on the claim provider")
        return self._raw.body

    def __repr__(self) -> str:
        return f"<Request {self.method} {self.path!r}>"


def view_of(raw: RawRequest) -> Request:
    """The one `Request` that all hooks get, so that they can pass each other notes on it."""
    view: Request = raw.view or Request(raw)
    raw.view = view
    return view
