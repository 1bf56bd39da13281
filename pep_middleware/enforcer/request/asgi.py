"""A request as an ASGI server passes it."""

from collections.abc import Iterable

from starlette.types import Message, Receive, Scope

from .parsing import is_longer
from .raw import RawRequest, body_cut_short


class AsgiRequest(RawRequest):
    """`paths` are those that the app may route, the likeliest first."""

    _taken: Message | None = None

    def __init__(self, scope: Scope, receive: Receive, paths: tuple[str, ...]) -> None:
        self.native = scope
        self._receive = receive
        if scope["type"] == "websocket":
            self.method, self.is_websocket = "GET", True
        else:
            self.method = scope["method"].upper()
        self.path, self.other_paths = paths[0], paths[1:]
        headers = scope["headers"]
        if not isinstance(headers, list):  # Any iterable is allowed, and the app must still get it.
            headers = scope["headers"] = list(headers)
        self._headers: list[tuple[bytes, bytes]] = headers

    def mount_point(self) -> str:
        return str(self.native.get("root_path") or "").rstrip("/")

    def remote_addr(self) -> str | None:
        client = self.native.get("client")
        return str(client[0]) if client else None

    def is_secure(self) -> bool:
        return self.native.get("scheme") in ("https", "wss")

    def header(self, name: str) -> str | None:
        wanted = name.encode()
        values = [value for key, value in self._headers if key.lower() == wanted]
        return _separator(name).join(values).decode("latin-1") if values else None

    def is_ambiguous(self, name: str) -> bool:
        return name != "cookie" and sum(key.lower() == name.encode() for key, _ in self._headers) > 1

    def header_items(self) -> Iterable[tuple[str, str]]:
        by_name: dict[str, list[bytes]] = {}
        for name, value in self._headers:
            by_name.setdefault(name.decode("latin-1").lower(), []).append(value)
        return [(name, _separator(name).join(values).decode("latin-1")) for name, values in by_name.items()]

    def query_string(self) -> bytes:
        return bytes(self.native.get("query_string") or b"")

    async def read_body(self, limit: int) -> bytes | None:
        if is_longer(self.header("content-length"), limit):
            return None
        body, has_more = bytearray(), True
        while has_more and len(body) <= limit:
            message = await self._receive()
            if message["type"] != "http.request":
                self._taken = message
                raise body_cut_short()
            body += message.get("body", b"")
            has_more = message.get("more_body", False)
        taken = bytes(body)
        self._taken = {"type": "http.request", "body": taken, "more_body": has_more}
        return taken if len(taken) <= limit else None

    def receive_for_app(self) -> Receive:
        """The app's `receive`, which first gives what `read_body` has taken."""
        return self._receive if self._taken is None else self._replay

    async def _replay(self) -> Message:
        message, self._taken = self._taken, None
        return message or await self._receive()


def _separator(header: str) -> bytes:
    return b"; " if header == "cookie" else b","
