"""ForgeRock AM's URL patterns: each part of a URL is normalised, and then compared by itself."""

import re
from dataclasses import dataclass
from urllib.parse import quote

from .globs import ANY, ONE_LEVEL, Glob

MAX_PATTERN_LENGTH = 4096
DEFAULT_PORTS = {"http": "80", "https": "443"}

_URL = re.compile(r"([A-Za-z*-][A-Za-z0-9+.*-]*+)://([^/?]*+)(.*)", re.DOTALL)
_AUTHORITY = re.compile(r"(\[[^\]]*+\]|[^:\[\]\\\s]*+)(?::([0-9*-]*+))?")
_NOT_ASCII = re.compile(r"[^\x00-\x7f]+")
_ESCAPE = re.compile("%[0-9a-fA-F]{2}")
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]")


@dataclass(frozen=True, slots=True)
class Url:
    """A URL or a pattern, in parts. A path alone has no scheme, and nor has a name such as an OAuth scope."""

    scheme: str | None
    host: str
    port: str
    path: str
    query: tuple[str, ...] | None

    @classmethod
    def split(cls, text: str) -> "Url":
        """Split and normalize a URL. Raise `ValueError` if the host or port is malformed."""
        scheme, host, port, rest = None, "", "", text
        if url := _URL.fullmatch(text.partition("#")[0]):
            authority = _AUTHORITY.fullmatch(url[2].rpartition("@")[2])
            if authority is None:
                raise ValueError("has a malformed host or port")
            scheme, host, rest = url[1].lower(), authority[1].lower().removesuffix("."), url[3]
            port = authority[2] or (ANY if ANY in scheme else DEFAULT_PORTS.get(scheme, ""))
            port = (port.lstrip("0") or "0") if port.isdigit() else port
        path, mark, query = rest.partition("?")
        if scheme is not None or path.startswith("/"):
            path = _remove_dot_segments(path)
        return cls(scheme, host, port, path, tuple(filter(None, query.split("&"))) if mark else None)


def in_order(pieces: list[str]) -> str:
    """Join query parameters, sorted by name and then by value, with a lone wildcard last."""
    return "&".join(sorted(pieces, key=lambda piece: (piece in (ANY, ONE_LEVEL), *piece.partition("=")[::2])))


def split_pattern(text: str) -> Url:
    """Check and split a pattern. Raise `ValueError` with a sentence for the user."""
    if not text.strip():
        raise ValueError("is empty")
    if len(text) > MAX_PATTERN_LENGTH:
        raise ValueError(f"is longer than {MAX_PATTERN_LENGTH} characters")
    if _CONTROL.search(text):
        raise ValueError("holds a control character")
    url = Url.split(text)
    if len(set(Glob(url.path).wildcards)) > 1:
        raise ValueError("mixes '*' and '-*-' in its path; use one of them")
    return url


def covers_every_path(text: str) -> bool:
    url = Url.split(text)
    return url.path == "/*" and url.query in (None, (), (ANY,))


class AmPattern:
    """A pattern as AM reads it, which never decodes a percent sign."""

    def __init__(self, text: str, case_sensitive: bool) -> None:
        self.text = text
        self._case_sensitive = case_sensitive
        url = split_pattern(text)
        self._authority = None if url.scheme is None else (Glob(url.scheme), Glob(url.host), Glob(url.port))
        self._is_name = url.scheme is None and not url.path.startswith("/")
        self._path = Glob(self._normalize(url.path))
        query = self._query(url)
        self._queries = {} if query is None else {False: Glob(query, needs_last=True), True: Glob(query)}

    @classmethod
    def parse(cls, text: str, case_sensitive: bool = False) -> "AmPattern":
        """Parse a pattern. Raise `ValueError` with a sentence for the user."""
        return cls(text, case_sensitive)

    def matches(self, url: str, rest: bool) -> bool:
        try:
            parts = Url.split(url)
        except ValueError:
            return False
        if self._authority is not None:
            own = (parts.scheme or "", parts.host, parts.port)
            if parts.scheme is None or not all(map(Glob.matches, self._authority, own)):
                return False
        query = self._query(parts)
        if (query is None) != (not self._queries):
            return False
        if query is not None and not self._queries[rest].matches(query):
            return False
        return self._path.matches(self._normalize(url.partition("?")[0] if self._is_name else parts.path))

    def _query(self, url: Url) -> str | None:
        return None if url.query is None else in_order([self._normalize(piece) for piece in url.query])

    def _normalize(self, text: str) -> str:
        """Make `å` and `%C3%A5` equal, since a URL can only be sent as the second."""
        encoded = _NOT_ASCII.sub(lambda run: quote(run[0], errors="surrogatepass"), text)
        return _ESCAPE.sub(lambda code: code[0].upper(), encoded) if self._case_sensitive else encoded.lower()


def _remove_dot_segments(path: str) -> str:
    kept: list[str] = []
    segments = path.split("/")
    for segment in segments:
        if segment == "..":
            del kept[-1:]
        elif segment not in ("", "."):
            kept.append(segment)
    return "/" + "/".join(kept) + ("/" if kept and segments[-1] in ("", ".", "..") else "")
