"""Workers that serve one app, with a Redis and a relay to Keycloak that they share."""

import tempfile
import time
import uuid
from contextlib import ExitStack, closing
from pathlib import Path

from tests.conformance.operations.realm import LOGOUT_PATH
from tests.conformance.operations.redis_server import RedisServer
from tests.conformance.operations.relay import Relay
from tests.conformance.operations.workers import serving, write_site


class WorkerPool(ExitStack):
    def __init__(self, realm, workers, folder):
        super().__init__()
        self.realm, self.workers, self.folder = realm, workers, folder
        self.relay = self.enter_context(closing(Relay(realm.keycloak.url)))
        self.redis = self.enter_context(closing(RedisServer(Path(tempfile.mkdtemp(dir=folder)))))
        self.redis.start()

    def open(self, settings=None, *, logouts_to=None, by_session=True):
        """Gives every worker a new enforcer. `logouts_to` is the number of the one that Keycloak tells."""
        self.site = uuid.uuid4().hex
        # All clocks here are one. With a leeway, tokens that much younger than Redis's data are introspected.
        usual = {"shared-cache": {"url": self.redis.url}, "clock-skew-seconds": 0}
        if logouts_to is not None:
            usual["backchannel-logout-path"] = LOGOUT_PATH
        write_site(self.folder, self.site, self.realm.config(self.relay.url, usual | (settings or {})))
        for worker in self.workers:
            worker.site = self.site
        if logouts_to is not None:
            self.realm.send_logouts_to(self.workers[logouts_to], by_session=by_session)

    def start_worker(self, driver):
        (worker,) = self.enter_context(serving(driver, self.folder))
        worker.site = self.site
        return worker

    def statuses(self, path, token):
        return [worker.ask(path, token).status for worker in self.workers]

    def statuses_a_second_later(self, path, token):
        """The workers are kept busy meanwhile, so that their caches stay as warm as can be."""
        deadline = time.monotonic() + 1
        while time.monotonic() < deadline:
            self.statuses(path, token)
        return self.statuses(path, token)

    def grant_names(self):
        return self.redis.client.keys("*:grant:*")
