"""A circuit breaker, which keeps an unresponsive server from tying up every worker."""

import threading
import time

from ..runtime.flows import Flow
from ..runtime.process_state import ProcessState
from .errors import ServerUnavailableError
from .http import Reply, Send

_SLOW_SECONDS = 1.0
_COOLDOWN_SECONDS = 2.0


class CircuitBreaker(ProcessState):
    """A breaker that opens when a call fails slowly and no other call was answered meanwhile.

    Quick failures hold nobody up, so they do not open the breaker. While it is open, calls fail at once,
    except for one trial call after each cooldown. The first good answer closes it.
    """

    def reset(self) -> None:
        self._probe = threading.Lock()
        self._answers = 0
        self._open_until: float | None = None
        self._cause = ""

    @property
    def is_open(self) -> bool:
        open_until = self._open_until
        return open_until is not None and (time.monotonic() < open_until or self._probe.locked())

    @property
    def is_tripped(self) -> bool:
        """As `is_open`, but also while a trial call is allowed."""
        return self._open_until is not None

    def send(self, call: Send) -> Flow[Reply]:
        probe = None if self._open_until is None else self._probe
        if self.is_open or (probe is not None and not probe.acquire(blocking=False)):
            raise ServerUnavailableError(f"not asked, because it is failing: {self._cause}")
        started, answers_before = time.monotonic(), self._answers
        try:
            reply: Reply = yield call
            if reply.status >= 500:
                raise ServerUnavailableError(f"it answered {reply.status}", reply.status)
        except ServerUnavailableError as error:
            now = time.monotonic()
            if now - started >= _SLOW_SECONDS and self._answers == answers_before:
                self._cause, self._open_until = error.log_message, now + _COOLDOWN_SECONDS
            raise
        else:
            self._answers += 1
            self._open_until = None
            return reply
        finally:
            if probe is not None:
                probe.release()
