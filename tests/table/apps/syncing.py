"""Builds enforcers whose calls can be counted, and lets a request wait for `policy-sync`."""

import math
import time

from pep_middleware.config.loading import load
from pep_middleware.enforcer.components import Builder, Components
from pep_middleware.runtime.scheduler import Scheduler

_syncs = []


class Repeatable(Builder):
    """Rows count the calls to the server, so only a site with `policy-sync` does background work."""

    def build(self, config):
        settings = load(config, self.options.claim_providers or {})
        if settings.enforcement.policy_sync is None:
            return Components(settings, self.options, reporter=self.reporter, scheduler=Scheduler())
        components = Components(settings, self.options, reporter=self.reporter)
        _syncs.append(components.sync)
        return components


def await_first_reads():
    """Returns when each sync that has started has made a read, or has failed to."""
    started = [sync for sync in list(_syncs) if sync.used_at > 0]
    while any(sync.status().age == math.inf and not sync.status().failures for sync in started):
        time.sleep(0.01)
