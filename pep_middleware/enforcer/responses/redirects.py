"""Where a refused browser is sent, and the page that the middleware itself can show there."""

import re
from typing import TYPE_CHECKING
from urllib.parse import quote, unquote, urlencode, urlsplit, urlunsplit

from werkzeug.datastructures import MIMEAccept
from werkzeug.wrappers import Request as WerkzeugRequest

from ...config.loading import Settings
from ..decision import Headers, Reason
from ..request.raw import RawRequest
from ..tokens.sources import bearer_token
from .exchange import Exchange

if TYPE_CHECKING:
    from ...pages.deny import DenyTemplate

_MAX_URL_LENGTH = 4000  # gunicorn takes a request line of 4,094 bytes.
_JSON_TYPE = re.compile(r"application/[\w.+-]+\+json")
# Only what we could have written reaches the page, so that a link cannot put words on it.
_REFERENCE = re.compile(rb"(?:^|&)decision_id=([0-9a-f]{16})(?:&|$)")
_NO_TOKEN = re.compile(rb"(?:^|&)reason=no_token(?:&|$)")
_UNSAVED_FORM = re.compile(rb"(?:^|&)form=unsaved(?:&|$)")


class Redirects:
    """Applies `on-deny-redirect-to` and `deny-page`."""

    def __init__(self, settings: Settings) -> None:
        self._enforcement = settings.enforcement
        self._template = settings.deny_page
        self._browsers = settings.browsers
        self._target = target = urlsplit(settings.enforcement.on_deny_redirect_to or "")
        self._host, self._path = target.netloc.lower(), unquote(target.path or ("/" if target.netloc else ""))

    def is_apps_deny_page(self, request: RawRequest) -> bool:
        """Whether the request is for the app's own deny page, which everyone may see."""
        return bool(self._path) and not self._host and _is_for_a_page(request) and self._is_at_target(request)

    def is_own_deny_page(self, request: RawRequest) -> bool:
        """Whether the request is for the deny page that the middleware serves."""
        if self._template is None or not _is_for_a_page(request):
            return False
        return (not self._host and request.is_at(self._path)) or self._is_at_target(request)

    def apply_to(self, request: RawRequest) -> bool:
        """Whether a refusal of this request is a redirect."""
        enforcement = self._enforcement
        if enforcement.on_deny_redirect_to is None or enforcement.bearer_only or request.is_websocket:
            return False
        if self._template is None and self._host and self._is_at_target(request):
            return False  # A full URL opens no path, so this would loop.
        accept = _accept(request)
        json_types = ["application/json", *(name for name, _ in accept if _JSON_TYPE.fullmatch(name))]
        if accept.best_match(["text/html", *json_types]) in json_types:
            return False
        if enforcement.user_managed_access:
            return _names_html(accept) and request.header("authorization") is None
        return True

    def would_loop(self, request: RawRequest) -> bool:
        """A redirect has led here already: a proxy has changed the target's path or host."""
        return self._template is not None and _REFERENCE.search(request.query_string()) is not None

    def location(self, exchange: Exchange, reason: Reason) -> str:
        if self._template is None:
            return self._enforcement.on_deny_redirect_to or ""
        scheme, host, path, query, fragment = self._target
        mount_point = _mount_point(exchange.request)
        if not self._host and not self._path.startswith(f"{unquote(mount_point)}/"):
            path = mount_point + path
        query = "&".join(filter(None, (query, f"decision_id={exchange.id}&reason={reason}")))
        if sends_form(exchange.request):
            query += "&form=unsaved"
        return urlunsplit((scheme, host, path, query, fragment))

    def show_page(self, exchange: Exchange) -> tuple[bytes, Headers]:
        """The deny page, and its headers."""
        assert self._template is not None
        query = exchange.request.query_string()
        reference = _REFERENCE.search(query)
        needs_sign_in = _NO_TOKEN.search(query) is not None and not self._user(exchange)
        return self.show(
            self._template, exchange, reference[1].decode() if reference else "", needs_sign_in=needs_sign_in
        )

    def show(
        self,
        template: "DenyTemplate",
        exchange: Exchange,
        reference: str,
        *,
        needs_sign_in: bool,
        next: str | None = None,
    ) -> tuple[bytes, Headers]:
        """As `show_page`. Its links lead on to `next`."""
        from ...pages.deny import DenyValues  # Other apps need not load Jinja.

        request = exchange.request
        home_url = _mount_point(request) + "/"
        sign_in_url = self._browsers.sign_in_url or ""
        sign_out_url = ""
        if (sign_in := self._browsers.sign_in) is not None:
            sign_in_path, _, sign_out_path = sign_in.routes
            home_url = sign_in.base_url + "/"
            sign_in_url = with_next(sign_in.base_url + quote(sign_in_path), next)
            if exchange.caller.has_session and exchange.caller.token:
                sign_out_url = with_next(sign_in.base_url + quote(sign_out_path), next)
        values = DenyValues(
            reference=reference,
            needs_sign_in=needs_sign_in,
            has_unsaved_form=sends_form(request) or _UNSAVED_FORM.search(request.query_string()) is not None,
            user=self._user(exchange),
            home_url=home_url,
            sign_in_url=sign_in_url,
            sign_out_url=sign_out_url,
        )
        return template.render(values), template.headers

    @property
    def shows_user(self) -> bool:
        return bool(self._browsers.sign_in or self._browsers.sign_in_url)

    def _user(self, exchange: Exchange) -> str:
        token = exchange.caller.token
        claims = token.copy_claims() if self.shows_user and token else {}
        return str(claims.get("preferred_username") or claims.get("email") or claims.get("sub") or "")

    def _is_at_target(self, request: RawRequest) -> bool:
        is_at_path = request.is_at(self._path, with_mount_point=True)
        return is_at_path and (not self._host or self._host == (request.header("host") or "").lower())


def is_navigation(request: RawRequest) -> bool:
    """Whether a person will see the response as a page, and can follow a redirect to another site."""
    if request.is_websocket or bearer_token(request.header("authorization")):
        return False
    mode = request.header("sec-fetch-mode")  # Sent only to https and to localhost.
    if mode is not None:
        return mode == "navigate" or is_remade_navigation(request)
    is_script = request.header("x-requested-with") == "XMLHttpRequest"
    accept = _accept(request)
    return (
        _names_html(accept)
        and not is_script
        and accept.best_match(["text/html", "application/json"]) == "text/html"
    )


def is_remade_navigation(request: RawRequest) -> bool:
    """Whether a service worker has passed a navigation on with options, as in `fetch(request, {signal})`.

    The new request keeps the navigation's `Accept`. It has the app's origin, whichever site started it.
    """
    if request.header("sec-fetch-mode") != "same-origin":
        return False
    return "application/xhtml+xml" in _accept(request).values()


def with_next(route: str, next: str | None) -> str:
    """The URL of a route of `sign-in` that leads on to `next`, unless a server would find it too long."""
    if not next:
        return route
    url = f"{route}?{urlencode({'next': next})}"
    if len(url) > _MAX_URL_LENGTH:
        return route
    return url


def sends_form(request: RawRequest) -> bool:
    """Whether a navigation carries data that a redirect or a link would drop."""
    return request.method not in ("GET", "HEAD")


def _mount_point(request: RawRequest) -> str:
    """Stripped and quoted, it cannot name another site, even if a forwarding header set it."""
    return f"/{quote(request.mount_point().strip('/'), errors='replace')}".rstrip("/")


def _accept(request: RawRequest) -> MIMEAccept:
    environ = {"HTTP_ACCEPT": (request.header("accept") or "")[:2048]}
    return WerkzeugRequest(environ, populate_request=False).accept_mimetypes


def _names_html(accept: MIMEAccept) -> bool:
    return any(name.split(";")[0] == "text/html" and quality for name, quality in accept)


def _is_for_a_page(request: RawRequest) -> bool:
    return request.method in ("GET", "HEAD") and not request.is_websocket
