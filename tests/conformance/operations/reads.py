"""The reads of `policy-sync`, as a relay sees them."""

import time
from dataclasses import dataclass

from pep_middleware.enforcer.policy_sync.reading import MAX_RESOURCES

_UNSEEN_SECONDS = 0.25  # What a worker does after its last call, and the time until it looks in Redis.


@dataclass
class Read:
    began: float
    ended: float


class Reads:
    """Each worker has its own token, which tells whose read a call belongs to."""

    def __init__(self):
        self._all = []
        self._latest = {}

    def note(self, target, bearer, began):
        if f"first={MAX_RESOURCES}" in target:
            self._latest[bearer] = read = Read(began, time.monotonic())
            self._all.append(read)
        elif target.startswith("/admin/") and bearer in self._latest:
            self._latest[bearer].ended = time.monotonic()

    def since(self, moment):
        return [read for read in self._all[:] if read.began >= moment]

    def stated_time(self, interval, since=0):
        """The seconds after which docs/local-decisions.md says that a change counts. `interval` is in ms."""
        longest = max(read.ended - read.began for read in self.since(since))
        return max(interval / 1000, 2 * longest) + 3 * longest + _UNSEEN_SECONDS
