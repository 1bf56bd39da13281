"""An app behind the middleware, which tells what was decided and whether Keycloak was asked."""

import math
import threading
from collections import Counter
from typing import NamedTuple
from urllib.parse import parse_qs

import httpx

from tests.conformance.operations.workers import eventually
from tests.support.sites import Wsgi
from tests.table.identity import UMA_GRANT

# The running comparison would hide a difference, by leaving that resource to Keycloak.
SYNC = {"interval": 3_600_000, "max-age": -1, "verify": False}


class Remembering(httpx.HTTPTransport):
    """Puts each question to Keycloak once, and repeats the answer. `calls` counts by the path's end.

    A UMA grant is a `decision` only if the test's thread waits for it. A recheck may use that grant too.
    """

    def __init__(self):
        super().__init__()
        self.calls = Counter()
        self._answers = {}
        self._asking_thread = threading.current_thread()

    def handle_request(self, request):
        body = request.read()
        is_uma_grant = parse_qs(body.decode()).get("grant_type") == [UMA_GRANT]
        if not is_uma_grant or threading.current_thread() is not self._asking_thread:
            self.calls[request.url.path.rpartition("/")[2]] += 1
            return super().handle_request(request)
        self.calls["decision"] += 1
        key = body, request.headers.get("Authorization")
        if key not in self._answers:
            response = super().handle_request(request)
            self._answers[key] = response.status_code, response.headers, response.read()
        status, headers, content = self._answers[key]
        return httpx.Response(status, headers=headers, content=content)


class Answer(NamedTuple):
    status: int
    reason: str
    permissions: frozenset


class Site(Wsgi):
    def __init__(self, config, transport):
        self._calls = transport.calls
        super().__init__(
            config, on_decision=self._note, http_client=httpx.Client(transport=transport, timeout=60)
        )

    def ask(self, question):
        """The answer, and whether Keycloak was asked for it."""
        before = self._calls["decision"]
        headers = {"X-Region": question.region} if question.region else {}
        status = self.send(question.method, question.path, question.caller.token, headers=headers).status
        permissions = frozenset(
            (each.resource_id, each.resource_name, each.scopes, frozenset(each.claims.items()))
            for each in self._decision.permissions
        )
        return Answer(status, str(self._decision.reason), permissions), self._calls["decision"] > before

    def __enter__(self):
        """Waits for the first read."""
        self._sync = self.components.sync
        self.get("/")
        eventually(lambda: self._sync.status().age < math.inf or self._sync.status().failures, 60, "a read")
        assert not self._sync.status().failures, self._sync.refresher.last_failure
        return self

    def __exit__(self, *_):
        self._sync.stop()

    def _note(self, _, decision):
        self._decision = decision
