"""The request as the pipeline reads it. Every read is recorded, for the decision cache."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ...config.rules import Rule
from ...runtime.flows import Call, Flow
from ..decision import Reason, Refused
from .public import Request, view_of
from .raw import RawRequest, VerifiedToken

Read = tuple[str, tuple[Any, ...]]
"""The name of a method of `RawRequest`, and its arguments."""


@dataclass(slots=True)
class PathClass:
    """Paths that every router reads in one way, and that match the same rules."""

    rules: Sequence[Rule]
    key: Hashable
    resolver: object = None
    """The local copy's resolver, if it also finds the same resources for all the paths."""


class RecordedRequest:
    """A decision holds for any request that gives the same `reads`.

    The steps cannot reach the raw request, so none can read something and forget to say so. The plain
    attributes are part of every cache key.
    """

    path_class: PathClass | None = None

    def __init__(self, raw: RawRequest, *, may_read_body: bool = True) -> None:
        self._raw, self._may_read_body = raw, may_read_body
        self.method, self.is_websocket, self.other_paths = raw.method, raw.is_websocket, raw.other_paths
        self.reads: dict[Read, Any] = {}
        self.was_path_read = False
        self.is_fully_recorded = True
        """False once the body has been read, or a hook has had the request."""

    @property
    def path(self) -> str:
        self.was_path_read = True
        return self._raw.path

    def classify(self, class_of: Callable[[str], PathClass | None]) -> PathClass | None:
        """The path's class. Unlike reading `path`, this lets all its paths share a cached decision."""
        self.path_class = class_of(self._raw.path)
        return self.path_class

    def path_for(self, resolver: object) -> str:
        """The path, only to look its resources up. Its class may stand for this read."""
        return self._raw.path if self.path_class and self.path_class.resolver is resolver else self.path

    def authorization(self) -> str | None:
        """The `Authorization` header, only to find the token in. The cache's key stands for this read."""
        return self._raw.header("authorization")

    def session_cookies(self, prefix: str) -> str:
        """The cookies of the `sign-in` session. The cache's key stands for this read."""
        return self._raw.cookies_starting(prefix)

    def is_among(self, paths: tuple[str, ...]) -> bool:
        return bool(self._read("is_among", paths))

    def is_at(self, path: str, *, with_mount_point: bool = False) -> bool:
        return bool(self._read("is_at", path, with_mount_point))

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
        raw, self.is_fully_recorded = self._raw, False
        if raw.body is None and not self._may_read_body:
            detail = "a claim reads the body, which the app has by now; give the path a resource of its own"
            raise Refused(Reason.CLAIM_PROVIDER_FAILED, detail)
        if raw.body is None:
            raw.body = b"" if raw.is_websocket else (yield Call(raw.read_body, limit))
        if raw.body is None:
            raise Refused(Reason.BODY_TOO_LARGE, "The body is too large to be judged.")
        return raw.body

    def for_hook(self) -> Request:
        self.is_fully_recorded = False
        return view_of(self._raw)

    def set_token(self, token: VerifiedToken) -> None:
        self._raw.token = token

    def set_path_parameters(self, parameters: Mapping[str, str]) -> None:
        self._raw.path_parameters = parameters

    def _read(self, name: str, *arguments: Any) -> Any:
        value = self.reads[name, arguments] = getattr(self._raw, name)(*arguments)
        return value
