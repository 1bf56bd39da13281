"""Django's request as the enforcer reads it."""

from collections.abc import Callable, Iterable
from typing import Any

from asgiref.sync import sync_to_async
from django.core.exceptions import RequestDataTooBig
from django.core.handlers.asgi import ASGIRequest
from django.http import HttpRequest, HttpResponseBase, UnreadablePostError

from ..enforcer.decision import Reason, Refused
from ..enforcer.request.cgi import CgiRequest
from ..enforcer.request.parsing import is_longer, rooted
from ..enforcer.request.raw import body_cut_short


class DjangoRequest(CgiRequest):
    def __init__(self, request: HttpRequest) -> None:
        self.native = request
        self._variables = request.META
        self.method = (request.method or "").upper()
        self.path = rooted(request.path_info)

    def header(self, name: str) -> str | None:
        if name == "cookie" and self._is_asgi:
            # HTTP/2 sends a header for each cookie, and Django joins them with commas.
            values = [value for key, value in self.native.scope["headers"] if key.lower() == b"cookie"]
            if len(values) > 1:
                return b"; ".join(values).decode("latin-1")
        return super().header(name)

    def header_items(self) -> Iterable[tuple[str, str]]:
        return [(name, self.header(name) or value) for name, value in super().header_items()]

    def mount_point(self) -> str:
        return str(self._variables.get("SCRIPT_NAME") or "").rstrip("/")

    def is_secure(self) -> bool:
        # Not Django's `is_secure()`, which can be set to believe a forwarding header.
        scheme = self.native.scope.get("scheme") if self._is_asgi else self._variables.get("wsgi.url_scheme")
        return scheme in ("https", "wss")

    @property
    def _is_asgi(self) -> bool:
        return isinstance(self.native, ASGIRequest)

    def query_string(self) -> bytes:
        query: str = self._variables.get("QUERY_STRING") or ""
        return query.encode("utf-8" if self._is_asgi else "latin-1", "replace")

    def read_body(self, limit: int) -> bytes | None:
        if is_longer(self.header("content-length"), limit):
            return None
        try:
            body: bytes = self.native.body
        except RequestDataTooBig:
            detail = "The body is too large to be judged: Django's DATA_UPLOAD_MAX_MEMORY_SIZE is the limit."
            raise Refused(Reason.BODY_TOO_LARGE, detail) from None
        except (UnreadablePostError, ValueError):
            raise body_cut_short() from None
        return body if len(body) <= limit else None

    def is_response(self, value: object) -> bool:
        return isinstance(value, HttpResponseBase)


async def in_request_thread(function: Callable[[], Any]) -> Any:
    # Hooks may use the session or the ORM, whose connections Django ties to this thread.
    return await sync_to_async(function)()
