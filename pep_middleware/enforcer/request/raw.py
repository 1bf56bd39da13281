"""What an adapter must provide of a request."""

from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import Any, Protocol

from ...runtime.flows import Call, Flow
from ..decision import Reason, Refused


class VerifiedToken(Protocol):
    @property
    def raw(self) -> str: ...

    def copy_claims(self) -> dict[str, Any]: ...


class RawRequest:
    """A request as the web server or the framework passes it. Each adapter has a subclass."""

    native: Any
    method: str
    path: str
    other_paths: tuple[str, ...] = ()
    """What the app may route in place of `path`, because it reads its mount point in another way."""
    is_websocket = False

    # The pipeline fills these in, for hooks.
    token: VerifiedToken | None = None
    body: bytes | None = None
    path_parameters: Mapping[str, str] = MappingProxyType({})
    view: Any = None

    def mount_point(self) -> str:
        raise NotImplementedError

    def remote_addr(self) -> str | None:
        raise NotImplementedError

    def is_secure(self) -> bool:
        raise NotImplementedError

    def header(self, name: str) -> str | None:
        """The header with this lower-case name. Repeats are joined, as WSGI servers do."""
        raise NotImplementedError

    def is_ambiguous(self, name: str) -> bool:
        """Whether a handler would see only one of several values of this header."""
        return False

    def header_items(self) -> Iterable[tuple[str, str]]:
        raise NotImplementedError

    def query_string(self) -> bytes:
        raise NotImplementedError

    def read_body(self, limit: int) -> Any:
        """The body, which the app still gets, or None if it is longer than `limit`. May be async."""
        raise NotImplementedError

    def is_response(self, value: object) -> bool:
        """Whether the adapter can send what `on_deny` returned."""
        return callable(value)

    def is_at(self, path: str, *, with_mount_point: bool = False) -> bool:
        return path == (self.mount_point() + self.path if with_mount_point else self.path)


def body_of(request: RawRequest, limit: int) -> Flow[bytes]:
    """The body, which the app still gets. Raises `Refused` if it is longer than `limit`."""
    if request.body is None:
        request.body = b"" if request.is_websocket else (yield Call(request.read_body, limit))
    if request.body is None:
        raise Refused(Reason.BODY_TOO_LARGE, "The body is too large to be judged.")
    return request.body


def body_cut_short() -> Refused:
    return Refused(Reason.BAD_REQUEST, "The body could not be read to its end.")
