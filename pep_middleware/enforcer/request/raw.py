"""What an adapter must provide of a request."""

from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import Any, Protocol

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
    denial: type[Exception] | None = None
    """The exception by which the framework knows a refusal."""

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

    def is_among(self, paths: tuple[str, ...]) -> bool:
        return self.path in paths

    def cookies_starting(self, prefix: str) -> str:
        """The `Cookie` header without the app's other cookies, which may change with every request."""
        header = self.header("cookie") or ""
        start, last = header.find(prefix), header.rfind(prefix)
        if start < 0:
            return ""
        start, end = header.rfind(";", 0, start) + 1, header.find(";", last)
        return header[start:] if end < 0 else header[start:end]

    def is_at(self, path: str, with_mount_point: bool) -> bool:
        return path == (self.mount_point() + self.path if with_mount_point else self.path)


def body_cut_short() -> Refused:
    return Refused(Reason.BAD_REQUEST, "The body could not be read to its end.")
