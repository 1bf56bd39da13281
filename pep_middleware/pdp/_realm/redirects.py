"""Where a client lets a browser be sent, by Keycloak's rules."""

import re
from collections.abc import Iterable
from urllib.parse import SplitResult, parse_qs, urlsplit

from .model import Client

_URI = re.compile(r"(?:[A-Za-z0-9\-._~:/?#\[\]@!$&'()*+,;=]|%[0-9A-Fa-f]{2})+")
_PARENT_STEP = re.compile(r"(/|%2f|%5c)(\.|%2e|%252e){2}(/|%2f|%5c|;|%3b|%09|%0a|%0d|%00|$)", re.IGNORECASE)
_OPEN_HOST = re.compile(r"[^/]+://[^/]*[^/:]")
_LOOPBACK = ("localhost", "127.0.0.1", "::1")
# An application could take these for the server's own answer.
_ANSWER_PARAMETERS = {"code", "state", "session_state", "iss", "error", "error_description"}
_ANSWER_PARAMETERS |= {"id_token", "access_token"}


def sign_in_addresses(client: Client, server_url: str) -> list[str]:
    return _absolute(client.redirect_uris, client, server_url)


def logout_addresses(client: Client, server_url: str) -> list[str]:
    """Return the allowed post-logout redirect URIs. `+` stands for the `redirectUris`, and `-` for none."""
    listed = (client.attributes.get("post.logout.redirect.uris") or "+").split("##")
    own = [uri for uri in listed if uri not in ("+", "-")]
    return _absolute([*own, *client.redirect_uris] if "+" in listed else own, client, server_url)


def is_allowed(uri: str, patterns: Iterable[str]) -> bool:
    parts = _parse(uri)
    if parts is None or _ANSWER_PARAMETERS & parse_qs(parts.query.lower(), keep_blank_values=True).keys():
        return False
    variants = [uri]
    if parts.scheme == "http" and parts.hostname in _LOOPBACK and parts.port:
        # A native app listens on whichever port is free (RFC 8252, section 7.3).
        variants.append(uri.replace(parts.netloc, parts.netloc.rpartition(":")[0], 1))
    is_plain = "@" not in parts.netloc and not _PARENT_STEP.search(parts.path)
    return any(
        _matches(variant, pattern, is_plain)
        for pattern in patterns
        if parts.scheme in ("http", "https") or pattern.startswith(f"{parts.scheme}:")
        for variant in variants
    )


def _parse(uri: str) -> SplitResult | None:
    """Split a URI. Return None unless it is absolute, and so plain that a browser reads it as we do."""
    try:
        parts = urlsplit(uri)
        parts.port, (parts.hostname or "").encode("idna")  # Both raise if malformed.
    except ValueError:
        return None
    return parts if parts.scheme and _URI.fullmatch(uri) else None


def _matches(uri: str, pattern: str, allows_wildcard: bool) -> bool:
    if pattern == "*":
        return True
    if not (allows_wildcard and pattern.endswith("*") and "?" not in pattern):
        return uri == pattern
    start, address = pattern[:-1], re.split("[?#]", uri)[0]
    if _OPEN_HOST.fullmatch(start):
        start += "/"  # Or `https://example.org*` would admit `https://example.org.test`.
    return address.startswith(start) or address == start.removesuffix("/")


def _absolute(patterns: Iterable[str], client: Client, server_url: str) -> list[str]:
    root = server_url if client.root_url in ("", "${authBaseUrl}", "${authAdminUrl}") else client.root_url
    return [root + pattern if pattern.startswith("/") else pattern for pattern in patterns]
