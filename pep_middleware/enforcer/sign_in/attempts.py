"""Sign-ins that are under way.

All that a callback needs travels encrypted in `state`. A small cookie for each attempt ties it to one browser
and one use, so that many tabs can sign in at once.
"""

import hashlib
import re
import secrets
from dataclasses import astuple, dataclass, field, replace

from ..decision import Reason, Refused
from .cookies import Cookies, encode, parse

LIFESPAN_SECONDS = 3600
MAX_ATTEMPTS = 20
MAX_REPEATS = 3

_MAX_STATE_LENGTH = 1400  # Keycloak keeps it in a cookie, twice encoded, and that must stay under 4 KB.
_MAX_DELETIONS = 5  # In one response, whose headers a proxy limits.
_REPEAT_SECONDS = 30
_USED = "0"  # It sorts before any time, so such cookies give way first.
_ID = re.compile(r"[A-Za-z0-9_-]{16}")


def _new_id() -> str:
    return secrets.token_urlsafe(12)


def _new_verifier() -> str:
    return secrets.token_urlsafe(32)


@dataclass(frozen=True, slots=True, repr=False)
class Attempt:
    """What a callback is checked against, and the URL that it leads on to."""

    next: str
    started: float
    acr: tuple[str, ...] = ()
    max_age: int | None = None
    forces_login: bool = False
    is_retry: bool = False
    id: str = field(default_factory=_new_id)
    verifier: str = field(default_factory=_new_verifier)
    is_pushed: bool = False

    def again(self, now: float) -> "Attempt":
        """The same request, with an id and a verifier of its own."""
        return replace(self, started=now, id=_new_id(), verifier=_new_verifier())

    @property
    def code_challenge(self) -> str:
        return _digest(self.verifier)

    @property
    def nonce(self) -> str:
        return _digest(f"nonce {self.verifier}")


class Attempts:
    """Its methods take a `Cookie` header, and give `Set-Cookie` values."""

    def __init__(self, cookies: Cookies) -> None:
        self._cookies = cookies
        self._prefix, self._counter = cookies.name("attempt."), cookies.name("repeats")

    def state_for(self, attempt: Attempt, home: str) -> str:
        """A `next` that does not fit loses its query, and then all but the app's address."""
        for next in (attempt.next, re.split("[?#]", attempt.next)[0], home):
            state = self._cookies.seal(self._prefix, astuple(replace(attempt, next=next)))
            if len(state) <= _MAX_STATE_LENGTH:
                break
        return state

    def add(self, attempt: Attempt, header: str | None) -> list[str]:
        """Set an attempt's cookie, and delete the oldest beyond the limit. A cookie's value is its time."""
        present = parse(header, self._prefix)
        names = [
            name for name in present if _ID.fullmatch(name.removeprefix(self._prefix))
        ]  # Safe to repeat.
        oldest = sorted(names, key=present.__getitem__)[: 1 - MAX_ATTEMPTS][:_MAX_DELETIONS]
        new = self._cookies.set(self._prefix + attempt.id, f"{int(attempt.started):x}", LIFESPAN_SECONDS)
        return [new, *map(self._cookies.delete, oldest)]

    def read(self, state: str) -> Attempt:
        """The attempt in a callback's `state`. Raises `Refused` if we did not make that."""
        if (value := self._cookies.unseal(self._prefix, state)) is None:
            raise failed("This address is only for coming back from a sign-in, and none was started.")
        next, started, acr, *rest = value
        return Attempt(next, started, tuple(acr), *rest)

    def is_waiting(self, attempt: Attempt, header: str | None, now: float) -> bool:
        """Whether this browser has the attempt's cookie. Raises `Refused` if it is too old, or has failed."""
        if now >= attempt.started + LIFESPAN_SECONDS:
            raise failed("This sign-in is too old. It must be finished within an hour.")
        name = self._prefix + attempt.id
        value = parse(header, name).get(name)
        if value == _USED:
            raise failed("This sign-in has failed, and cannot be used again. Start a new one.")
        return value is not None

    def mark_failed(self, attempt: Attempt) -> str:
        """The cookie stays, so that a reload is not mistaken for a browser that blocks cookies."""
        return self._cookies.set(self._prefix + attempt.id, _USED, LIFESPAN_SECONDS)

    def remove(self, attempt: Attempt) -> str:
        return self._cookies.delete(self._prefix + attempt.id)

    def count_sign_in(self, next: str, header: str | None) -> str:
        """Count a sign-in for this URL, so that a redirect loop shows."""
        value = f"{self._count(next, header) + 1}.{_short_digest(next)}"
        return self._cookies.set(self._counter, value, _REPEAT_SECONDS)

    def is_looping(self, next: str, header: str | None) -> bool:
        """Whether the browser has just signed in for this URL several times."""
        return self._count(next, header) >= MAX_REPEATS

    def reset_count(self) -> str:
        return self._cookies.delete(self._counter)

    def _count(self, next: str, header: str | None) -> int:
        count, _, digest = parse(header, self._counter).get(self._counter, "").partition(".")
        return int(count) if digest == _short_digest(next) and re.fullmatch("[0-9]{1,3}", count) else 0


def failed(cause: str) -> Refused:
    """`cause` is shown to the person."""
    return Refused(Reason.SIGN_IN_FAILED, cause)


def _short_digest(url: str) -> str:
    return _digest(url.partition("#")[0])[:8]


def _digest(text: str) -> str:
    return encode(hashlib.sha256(text.encode()).digest())
