"""The app's own addresses. All come from `base-url`, and none from a request's `Host`."""

import re
from urllib.parse import quote, unquote, urlsplit

from ...config.model import SignIn
from ..request.raw import RawRequest

MAX_NEXT_LENGTH = 3000

_IN_A_PATH = "/:@!$&'()*+,;="
_IN_A_QUERY = _IN_A_PATH + "?%[]"
# Browsers take a backslash for a slash, and resolve dot segments even if they are encoded.
_UNSAFE_PATH = re.compile(r"^//|\\|/(?:\.|%2e){1,2}(?:[/;]|$)", re.IGNORECASE)
_PATH_AND_REST = re.compile(r"(/[^?#]*)(.*)", re.DOTALL)


class Addresses:
    """`base` has no trailing slash. `mount_point` is its path, as browsers see it."""

    def __init__(self, config: SignIn) -> None:
        self.base = config.base_url
        self.mount_point = urlsplit(self.base).path
        self.origin = self.base.removesuffix(self.mount_point)
        self.is_secure = self.origin.startswith("https:")
        self.home = self.base + "/"
        self.sign_in, self.callback, self.sign_out = (self.base + quote(path) for path in config.routes)
        self.routes = config.routes

    def of(self, request: RawRequest) -> str:
        """The URL that a browser asked for."""
        path = self.mount_point + quote(request.path, safe=_IN_A_PATH, errors="replace")
        query = quote(request.query_string(), safe=_IN_A_QUERY)
        return self.within_app(f"{path}?{query}" if query else path)

    def within_app(self, target: str | None) -> str:
        """The full URL for a `next`, or the app's home if it leads elsewhere.

        A path that lacks the mount point gets it. A URL that is too long loses its query first.
        """
        if target is not None and f"{target}/".startswith(self.home):
            target = target.removeprefix(self.origin)
        if (parts := _PATH_AND_REST.fullmatch(target or "")) is None:
            return self.home
        path, rest = parts.groups()
        path = quote(path, safe=_IN_A_PATH + "%", errors="replace")
        if f"{path}/".startswith(self.mount_point + "/"):
            path = path.removeprefix(self.mount_point)
        if _UNSAFE_PATH.search(unquote(path)) or unquote(path) in self.routes:
            return self.home
        urls = self.base + path + quote(rest, safe=_IN_A_QUERY + "#", errors="replace"), self.base + path
        return next((url for url in urls if len(url) <= MAX_NEXT_LENGTH), self.home)

    def is_own_origin(self, request: RawRequest) -> bool:
        """Whether the browser says that the app's own page started the request. Silence is a no."""
        origin = request.header("origin")
        if origin not in (None, "null"):  # It is "null" under `Referrer-Policy: no-referrer`.
            return origin == self.origin
        if (site := request.header("sec-fetch-site")) is not None:
            return site == "same-origin"
        return origin is None and (request.header("referer") or "").startswith(self.origin + "/")
