"""An app whose tests read the decisions, not the responses."""

from tests.support.fake_keycloak import public
from tests.support.sites import Wsgi


class Decided(Wsgi):
    """Takes the config's paths and keys. `/open` is public."""

    def __init__(self, server, *paths, **keys):
        self.server, self.decisions = server, []
        config = server.config(public("/open"), *paths, **keys)
        super().__init__(config, server, on_decision=lambda _, decision: self.decisions.append(decision))

    def decide(self, target, token=None, method="GET", **details):
        self.send(method, target, token, **details)
        return self.decisions[-1]

    def reason(self, *arguments, **details):
        return self.decide(*arguments, **details).reason

    @property
    def client(self):
        self.get("/open")
        return self.context.client
