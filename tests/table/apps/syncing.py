"""Lets a request wait for `policy-sync`, which no enforcer does by itself."""

import math
import time

from pep_middleware.enforcer.policy_sync.sync import _all


def await_first_reads():
    """Returns when each sync that has started has made a read, or has failed to."""
    started = [sync for sync in list(_all.values()) if sync.used_at > 0]
    while any(sync.status().age == math.inf and not sync.status().failures for sync in started):
        time.sleep(0.01)
