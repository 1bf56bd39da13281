"""A browser's session, and the cookies that hold it."""

import secrets
from dataclasses import astuple, dataclass
from typing import Any

from ...keycloak.code_flow import Issued
from ...runtime.caches import LruCache
from ..decision import Reason, Refused
from ..observability.log import logger
from .cookies import RESPONSE_HEADER_BYTES, Cookies, decode, encode, header_bytes, parse

PART_LENGTH = 3800  # Browsers keep 4,096 bytes of a name and value.
MAX_PARTS = 4

_REQUEST_HEADER_BYTES = 7000  # gunicorn and nginx take 8 KB, and the app may have cookies too.
_SIZE_WARNINGS = {
    RESPONSE_HEADER_BYTES: "so nginx may answer 502; set 'proxy_buffer_size 16k' and 'proxy_buffers 8 16k'",
    _REQUEST_HEADER_BYTES: "which many servers refuse; raise their limit on a request's headers",
}
_RENEW_EARLY_SECONDS = 30
_CACHE_BYTES = 16 * 1024 * 1024
_NEVER = 2.0**53


@dataclass(frozen=True, slots=True, repr=False)
class Session:
    """The tokens of one sign-in. The times are by the app's clock."""

    access_token: str
    refresh_token: str | None
    renew_at: float
    expires: float
    """When the access token ends."""
    ends: float
    """When it can no longer be renewed."""

    @classmethod
    def of(cls, issued: Issued, asked_at: float) -> "Session":
        tokens = issued.tokens
        expires = asked_at + tokens.expires_in
        if tokens.refresh_token is None:
            return cls(tokens.access_token, None, expires, expires, expires)
        ends = asked_at + issued.refresh_expires_in if issued.refresh_expires_in else _NEVER
        # Early, so that a handler can still use the token. Keycloak counts in whole seconds.
        lifespan = max(min(expires, ends) - asked_at, 0)
        renew_at = asked_at + lifespan - min(_RENEW_EARLY_SECONDS, max(lifespan / 4, min(1, lifespan / 2)))
        return cls(tokens.access_token, tokens.refresh_token, renew_at, expires, max(ends, expires))

    @property
    def size(self) -> int:
        return 512 + len(self.access_token) + len(self.refresh_token or "")


class SessionCookie:
    """The session's parts are the cookies `NAME.0`, `NAME.1` and so on. The first says how many.

    They open only beside the cookie `NAME.id`, which a renewal never sets. So a slow response cannot bring
    back a session after its user has signed out, or someone else has signed in.
    """

    def __init__(self, cookies: Cookies) -> None:
        self._cookies = cookies
        self.prefix = cookies.name("session.")
        self._names = [f"{self.prefix}{number}" for number in range(MAX_PARTS)]
        self._id_name = self.prefix + "id"
        self._opened: LruCache[Session] = LruCache(_CACHE_BYTES, weigh=lambda session: 2 * session.size)
        self._warned_limits: set[int] = set()

    def read(self, header: str | None, now: float) -> Session | None:
        """The session in a `Cookie` header, or None if it is absent, not ours, cut short or over."""
        parts = parse(header, self.prefix)
        count, _, first = parts.get(self._names[0], "").partition(".")
        if count not in map(str, range(1, MAX_PARTS + 1)):
            return None
        text = first + "".join(parts.get(name, "?") for name in self._names[1 : int(count)])
        key = self.prefix + parts.get(self._id_name, ""), text
        if (session := self._opened.get(key)) is None:
            if (value := self._cookies.unseal(*key)) is None:
                return None
            access_token, refresh_token, *times = value
            session = Session(_joined(access_token), refresh_token and _joined(refresh_token), *times)
            self._opened.put(key, session)
        return session if now < session.ends else None

    def start(self, session: Session, header: str | None) -> list[str]:
        """The `Set-Cookie` values that put a new session in the place of any in `header`."""
        id = secrets.token_urlsafe(9)
        return [*self._write(session, id, header), self._cookies.set(self._id_name, id)]

    def renew(self, session: Session, header: str | None) -> list[str]:
        """The same for the successor of the session in `header`."""
        return self._write(session, parse(header, self.prefix)[self._id_name], header)

    def clear(self, header: str | None) -> list[str]:
        """The `Set-Cookie` values that delete the session in `header`."""
        return self._delete([self._id_name, *self._names], header)

    def _write(self, session: Session, id: str, header: str | None) -> list[str]:
        access_token, refresh_token, *times = astuple(session)
        value = [_split(access_token), refresh_token and _split(refresh_token), *times]
        text = self._cookies.seal(self.prefix + id, value)
        parts = [text[start : start + PART_LENGTH] for start in range(0, len(text), PART_LENGTH)]
        if len(parts) > MAX_PARTS:
            raise Refused(Reason.SIGN_IN_FAILED, "Your account's token is too large to keep in a cookie.")
        parts[0] = f"{len(parts)}.{parts[0]}"
        cookies = list(map(self._cookies.set, self._names, parts))
        self._warn_of_size(header_bytes(cookies))
        return cookies + self._delete(self._names[len(parts) :], header)

    def _warn_of_size(self, size: int) -> None:
        for limit, warning in _SIZE_WARNINGS.items():
            if size > limit and limit not in self._warned_limits:
                self._warned_limits.add(limit)
                logger.warning(
                    "a session's cookies take %d bytes, %s, or map fewer roles and claims into the token",
                    size,
                    warning,
                )

    def _delete(self, names: list[str], header: str | None) -> list[str]:
        present = parse(header, self.prefix)
        return [self._cookies.delete(name) for name in names if name in present]


def _split(token: str) -> Any:
    """A JWT with its header and claims decoded, which then compress to a fraction. Other text stays whole."""
    *signed, signature = token.split(".")
    decoded = [data.decode("latin-1") for part in signed if (data := decode(part)) is not None]
    return [*decoded, signature] if len(decoded) == len(signed) else [token]


def _joined(parts: list[str]) -> str:
    return ".".join([*(encode(part.encode("latin-1")) for part in parts[:-1]), parts[-1]])
