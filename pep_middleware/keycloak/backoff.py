"""Pausing after the server has refused this client's credentials, so that its log is not flooded."""

from dataclasses import dataclass

from .http import Reply

_FIRST_PAUSE_SECONDS = 0.5
_LONGEST_PAUSE_SECONDS = 4.0


@dataclass(frozen=True, slots=True)
class _Pause:
    refusal: Reply
    start: float
    seconds: float


class Backoff:
    """Repeats a refusal during a pause, which doubles with each further try.

    It takes no lock, because a race costs only one more try.
    """

    def __init__(self) -> None:
        self._pause: _Pause | None = None

    def refusal(self, now: float) -> Reply | None:
        """The refusal to repeat, or None if the caller is to ask the server."""
        pause = self._pause
        if pause is None:
            return None
        if pause.start <= now < pause.start + pause.seconds:
            return pause.refusal
        # The next pause starts at once, so that only this caller tries.
        self._pause = _Pause(pause.refusal, now, min(2 * pause.seconds, _LONGEST_PAUSE_SECONDS))
        return None

    def on_refused(self, refusal: Reply, now: float) -> None:
        pause = self._pause
        seconds = _FIRST_PAUSE_SECONDS if pause is None else pause.seconds
        self._pause = _Pause(refusal, now, seconds)

    def on_accepted(self) -> None:
        self._pause = None
