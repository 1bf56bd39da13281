"""The request as the steps read it. Every read is recorded, for the cache of admissions."""

from collections.abc import Mapping
from typing import Any

from ...runtime.flows import Flow
from ..decision import Reason, Refused
from .public import Request, view_of
from .raw import RawRequest, body_of

Read = tuple[str, tuple[Any, ...]]
"""The name of a method of `RawRequest`, and its arguments."""


class RecordedRequest:
    """An admission holds for any request that gives the same `reads`.

    The steps cannot reach the raw request, so none can read something and forget to say so. The plain
    attributes are part of every cache key.
    """

    def __init__(self, raw: RawRequest, *, may_read_body: bool = True) -> None:
        self._raw = raw
        self._may_read_body = may_read_body
        self.method = raw.method
        self.is_websocket = raw.is_websocket
        self.other_paths = raw.other_paths
        self.reads: dict[Read, Any] = {}
        self.was_path_read = False
        self.is_fully_recorded = True
        """False once the body has been read, or a hook or a claim service has had a say."""

    @property
    def path(self) -> str:
        self.was_path_read = True
        return self._raw.path

    @property
    def path_for_patterns(self) -> str:
        """The path, only to match it against the rules and the copied resources.

        This is not recorded, because the cache's key holds all that those patterns can tell apart.
        """
        return self._raw.path

    def mount_point(self) -> str:
        return str(self._read("mount_point"))

    def remote_addr(self) -> str | None:
        address: str | None = self._read("remote_addr")
        return address

    def is_secure(self) -> bool:
        return bool(self._read("is_secure"))

    def header(self, name: str) -> str | None:
        value: str | None = self._read("header", name)
        return value

    def is_ambiguous(self, name: str) -> bool:
        return bool(self._read("is_ambiguous", name))

    def query_string(self) -> bytes:
        return bytes(self._read("query_string"))

    def read_body(self, limit: int) -> Flow[bytes]:
        """The body, which the app still gets. Raises `Refused` if it is longer than `limit`."""
        self.is_fully_recorded = False
        if self._raw.body is None and not self._may_read_body:
            detail = "a claim reads the body, which the app has by now; give the path a resource of its own"
            raise Refused(Reason.CLAIM_PROVIDER_FAILED, detail)
        return (yield from body_of(self._raw, limit))

    def for_hook(self, path_parameters: Mapping[str, str]) -> Request:
        self.is_fully_recorded = False
        self._raw.path_parameters = path_parameters
        return view_of(self._raw)

    def _read(self, name: str, *arguments: Any) -> Any:
        value = getattr(self._raw, name)(*arguments)
        self.reads[name, arguments] = value
        return value
