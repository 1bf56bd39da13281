"""Where a refused browser is sent, and the page that the middleware itself can show there."""

import re
from urllib.parse import quote, unquote, urlsplit

from werkzeug.wrappers import Request as WerkzeugRequest

from ...config.loading import Settings
from ..decision import Reason
from ..request.base import Request
from ..state import EvaluationState

_JSON_TYPE = re.compile(r"application/[\w.+-]+\+json")
# Only what we could have written reaches the page, so that a link cannot put words on it.
_REFERENCE = re.compile(rb"(?:^|&)decision_id=([0-9a-f]{16})(?:&|$)")
_NO_TOKEN = re.compile(rb"(?:^|&)reason=no_token(?:&|$)")


class Redirects:
    def __init__(self, settings: Settings) -> None:
        self._enforcement = settings.enforcement
        self._template = settings.deny_page
        self._target = target = urlsplit(settings.enforcement.on_deny_redirect_to or "")
        self._host, self._path = target.netloc.lower(), unquote(target.path or ("/" if target.netloc else ""))

    def may_be_target(self, path: str) -> bool:
        """Under some mount point and host."""
        return self._path.endswith(path)

    def opens(self, request: Request) -> bool:
        """Whether this is the app's own deny page, which everyone may see."""
        return not self._host and _is_for_a_page(request) and self._is_at_target(request)

    def serves(self, case: EvaluationState) -> bool:
        """Whether this is the middleware's deny page."""
        request = case.request
        if self._template is None or not self.may_be_target(request.path):
            return False
        case.rely_until(0)  # The warm path knows no host.
        is_beneath_mount_point = not self._host and request.path == self._path
        return _is_for_a_page(request) and (is_beneath_mount_point or self._is_at_target(request))

    def apply_to(self, request: Request) -> bool:
        enforcement = self._enforcement
        if enforcement.on_deny_redirect_to is None or enforcement.bearer_only or request._is_websocket:
            return False
        if self._template is None and self._host and self._is_at_target(request):
            return False  # A full URL opens no path, so this would loop.
        environ = {"HTTP_ACCEPT": (request._header("accept") or "")[:2048]}
        accept = WerkzeugRequest(environ, populate_request=False).accept_mimetypes
        json_types = ["application/json", *(name for name, _ in accept if _JSON_TYPE.fullmatch(name))]
        if accept.best_match(["text/html", *json_types]) in json_types:
            return False
        if enforcement.user_managed_access:
            is_navigation = any(name.split(";")[0] == "text/html" and quality for name, quality in accept)
            return is_navigation and request._header("authorization") is None
        return True

    def would_loop(self, request: Request) -> bool:
        """A redirect has led here already: a proxy has changed the target's path or host."""
        return self._template is not None and _REFERENCE.search(request._query_string()) is not None

    def location(self, case: EvaluationState, reason: Reason) -> str:
        if self._template is None:
            return self._enforcement.on_deny_redirect_to or ""
        target, mount_point = self._target, case.request.mount_point.strip("/")
        if mount_point and not self._host and not self._path.startswith(f"/{mount_point}/"):
            # Stripped and quoted, it cannot name another site, even if a forwarding header set it.
            target = target._replace(path=f"/{quote(mount_point, errors='replace')}{target.path}")
        query = "&".join(filter(None, (target.query, f"decision_id={case.id}&reason={reason}")))
        return target._replace(query=query).geturl()

    def show_page(self, case: EvaluationState) -> tuple[tuple[str, str], ...]:
        """Puts the page in the case, and returns its headers."""
        assert self._template is not None
        query = case.request._query_string()
        reference = _REFERENCE.search(query)
        case.page = self._template.render(
            reference[1].decode() if reference else "", _NO_TOKEN.search(query) is not None
        )
        return self._template.headers

    def _is_at_target(self, request: Request) -> bool:
        return request.mount_point + request.path == self._path and self._host in (
            "",
            (request._header("host") or "").lower(),
        )


def _is_for_a_page(request: Request) -> bool:
    return request.method in ("GET", "HEAD") and not request._is_websocket
