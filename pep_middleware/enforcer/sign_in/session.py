"""A browser's session, and the cookies that hold it."""

from dataclasses import astuple, dataclass
from typing import Any

from ...keycloak.code_flow import Issued
from ...runtime.caches import LruCache
from ..decision import Reason, Refused
from ..observability.log import logger
from .cookies import Cookies, decode, encode, parse

PART_LENGTH = 3800  # Browsers keep 4,096 bytes of a name and value.
MAX_PARTS = 4

_USUAL_HEADER_LIMIT = 7000  # gunicorn and nginx take 8 KB, and the app may have cookies too.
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
    """The session's parts are the cookies `NAME.0`, `NAME.1` and so on. The first says how many."""

    def __init__(self, cookies: Cookies) -> None:
        self._cookies = cookies
        self.prefix = cookies.name("session.")
        self._opened: LruCache[Session] = LruCache(_CACHE_BYTES, weigh=lambda session: 2 * session.size)
        self._has_warned = False

    def read(self, header: str | None, now: float) -> Session | None:
        """The session in a `Cookie` header, or None if it is absent, not ours, cut short or over."""
        parts = parse(header, self.prefix)
        count, _, first = parts.get(f"{self.prefix}0", "").partition(".")
        if count not in map(str, range(1, MAX_PARTS + 1)):
            return None
        text = first + "".join(parts.get(f"{self.prefix}{number}", "?") for number in range(1, int(count)))
        if (session := self._opened.get(text)) is None:
            if (value := self._cookies.unseal(self.prefix, text)) is None:
                return None
            access_token, refresh_token, *times = value
            session = Session(_joined(access_token), refresh_token and _joined(refresh_token), *times)
            self._opened.put(text, session)
        return session if now < session.ends else None

    def write(self, session: Session, header: str | None) -> list[str]:
        """The `Set-Cookie` values that put the session in the place of any in `header`."""
        access_token, refresh_token, *times = astuple(session)
        text = self._cookies.seal(
            self.prefix, [_split(access_token), refresh_token and _split(refresh_token), *times]
        )
        parts = [text[start : start + PART_LENGTH] for start in range(0, len(text), PART_LENGTH)]
        if len(parts) > MAX_PARTS:
            raise Refused(Reason.SIGN_IN_FAILED, "Your account's token is too large to keep in a cookie.")
        if len(text) > _USUAL_HEADER_LIMIT and not self._has_warned:
            self._has_warned = True
            fix = "map fewer roles or claims into the token, or raise the web server's limit on headers"
            logger.warning("a session's cookies take %d bytes, which many servers refuse; %s", len(text), fix)
        parts[0] = f"{len(parts)}.{parts[0]}"
        written = [self._cookies.set(f"{self.prefix}{number}", part) for number, part in enumerate(parts)]
        return written + self.clear(header, first=len(parts))

    def clear(self, header: str | None, first: int = 0) -> list[str]:
        """The `Set-Cookie` values that delete the parts in `header`, from number `first` on."""
        names, present = (
            (f"{self.prefix}{number}" for number in range(first, MAX_PARTS)),
            parse(header, self.prefix),
        )
        return [self._cookies.delete(name) for name in names if name in present]


def _split(token: str) -> Any:
    """A JWT with its header and claims decoded, which then compress to a fraction. Other text stays whole."""
    *signed, signature = token.split(".")
    decoded = [data.decode("latin-1") for part in signed if (data := decode(part)) is not None]
    return [*decoded, signature] if len(decoded) == len(signed) else [token]


def _joined(parts: list[str]) -> str:
    return ".".join([*(encode(part.encode("latin-1")) for part in parts[:-1]), parts[-1]])
