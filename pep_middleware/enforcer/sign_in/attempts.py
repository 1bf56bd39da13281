"""Sign-ins that are under way. Each has a cookie of its own, so that several tabs can sign in at once."""

import hashlib
import re
import secrets
from dataclasses import astuple, dataclass, field

from ..decision import Reason, Refused
from .cookies import Cookies, encode, parse

LIFESPAN_SECONDS = 3600
MAX_ATTEMPTS = 12
MAX_BYTES = 3000
MAX_ROUNDS = 3

_ROUND_SECONDS = 30
_STATE = re.compile(r"[A-Za-z0-9_-]{22}")


@dataclass(frozen=True, slots=True, repr=False)
class Attempt:
    """What a callback is checked against, and the URL that it leads on to."""

    next: str
    started: float
    acr: tuple[str, ...] = ()
    max_age: int | None = None
    is_retry: bool = False
    state: str = field(default_factory=lambda: secrets.token_urlsafe(16))
    verifier: str = field(default_factory=lambda: secrets.token_urlsafe(32))

    @property
    def code_challenge(self) -> str:
        return _digest(self.verifier)

    @property
    def nonce(self) -> str:
        return _digest(f"nonce {self.verifier}")


class Attempts:
    """Reads a `Cookie` header, and gives `Set-Cookie` values."""

    def __init__(self, cookies: Cookies) -> None:
        self._cookies = cookies
        self._prefix, self._rounds = cookies.name("attempt."), cookies.name("rounds")

    def add(self, attempt: Attempt, header: str | None) -> list[str]:
        """Keep an attempt, and drop the oldest of those that no longer fit."""
        name = self._prefix + attempt.state
        text = self._cookies.seal(name, astuple(attempt))
        changes, size = [self._cookies.set(name, text, LIFESPAN_SECONDS)], len(name) + len(text)
        earlier = [
            (found.started if (found := self._open(other, value)) else 0, number, other, value)
            for number, (other, value) in enumerate(
                list(parse(header, self._prefix).items())[: 5 * MAX_ATTEMPTS]
            )
            if _STATE.fullmatch(other.removeprefix(self._prefix))  # Any other name is not safe to send back.
        ]
        for count, (started, _, other, value) in enumerate(sorted(earlier, reverse=True), 2):
            size += len(other) + len(value)
            if not started or count > MAX_ATTEMPTS or size > MAX_BYTES:
                changes.append(self._cookies.delete(other))
        return changes

    def take(self, state: str, header: str | None, now: float) -> tuple[Attempt, str]:
        """This browser's attempt for a callback's `state`, and what deletes it. Raises `Refused` if none."""
        if not _STATE.fullmatch(state):
            raise failed("This address is only for coming back from a sign-in, and none was started.")
        name = self._prefix + state
        attempt = self._open(name, parse(header, name).get(name, ""))
        if attempt is None and not parse(header, self._cookies.name("")):
            raise failed(
                "Your browser did not send back the cookie for this sign-in. Allow cookies for this site, "
                "and finish signing in within an hour, in the browser where you began."
            )
        if attempt is None or now >= attempt.started + LIFESPAN_SECONDS:
            raise failed("This sign-in has been used already, is too old, or was begun in another browser.")
        return attempt, self._cookies.delete(name)

    def count_round(self, next: str, header: str | None) -> str:
        """Note a finished sign-in, so that a redirect loop can be told."""
        return self._cookies.set(
            self._rounds, f"{self._count(next, header) + 1}.{_mark(next)}", _ROUND_SECONDS
        )

    def is_looping(self, next: str, header: str | None) -> bool:
        """Whether the browser has just signed in for this URL several times, to no effect."""
        return self._count(next, header) >= MAX_ROUNDS

    def forget_rounds(self) -> str:
        return self._cookies.delete(self._rounds)

    def _count(self, next: str, header: str | None) -> int:
        count, _, mark = parse(header, self._rounds).get(self._rounds, "").partition(".")
        return int(count) if mark == _mark(next) and re.fullmatch("[0-9]{1,3}", count) else 0

    def _open(self, name: str, text: str) -> Attempt | None:
        if (value := self._cookies.unseal(name, text)) is None:
            return None
        next, started, acr, *rest = value
        return Attempt(next, started, tuple(acr), *rest)


def failed(cause: str) -> Refused:
    """`cause` is shown to the person."""
    return Refused(Reason.SIGN_IN_FAILED, cause)


def _mark(url: str) -> str:
    return _digest(url.partition("#")[0])[:8]


def _digest(text: str) -> str:
    return encode(hashlib.sha256(text.encode()).digest())
