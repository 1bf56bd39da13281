"""A request as a WSGI server passes it."""

import io
from typing import IO, Any
from wsgiref.types import WSGIEnvironment

from werkzeug.exceptions import ClientDisconnected
from werkzeug.wsgi import get_input_stream

from .cgi import CgiRequest
from .parsing import is_longer, rooted
from .raw import body_cut_short


def _decoded(text: str) -> str:
    """WSGI passes the bytes of a URL as Latin-1."""
    return text if text.isascii() else text.encode("latin-1", "replace").decode(errors="replace")


class _Resumed(io.RawIOBase):
    """What was read of a stream, and then the rest of it."""

    def __init__(self, start: bytearray, rest: IO[bytes]) -> None:
        self._start = io.BytesIO(start)
        self._rest = rest

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        chunk = self._start.read(len(buffer)) or self._rest.read(len(buffer))
        buffer[: len(chunk)] = chunk
        return len(chunk)


class WsgiRequest(CgiRequest):
    def __init__(self, environ: WSGIEnvironment) -> None:
        self.native = self._variables = environ
        self.method = environ["REQUEST_METHOD"].upper()
        self.path = rooted(_decoded(environ.get("PATH_INFO") or "/"))

    def mount_point(self) -> str:
        return _decoded(self.native.get("SCRIPT_NAME") or "").rstrip("/")

    def is_secure(self) -> bool:
        return self.native.get("wsgi.url_scheme") in ("https", "wss")

    def query_string(self) -> bytes:
        return str(self.native.get("QUERY_STRING") or "").encode("latin-1", "replace")

    def read_body(self, limit: int) -> bytes | None:
        environ = self.native
        if is_longer(environ.get("CONTENT_LENGTH"), limit):
            return None
        stream, body = get_input_stream(environ), bytearray()
        try:
            while len(body) <= limit and (chunk := stream.read(limit + 1 - len(body))):
                body += chunk
        except (OSError, ValueError, ClientDisconnected):
            raise body_cut_short() from None
        if len(body) > limit:
            environ["wsgi.input"] = io.BufferedReader(_Resumed(body, stream))  # For a dry run.
            return None
        environ["wsgi.input"], environ["CONTENT_LENGTH"] = io.BytesIO(body), str(len(body))
        environ.pop("HTTP_TRANSFER_ENCODING", None)
        return bytes(body)
