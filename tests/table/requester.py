"""Sends rows to an app over HTTP, and reports what came of each."""

import http.client
import json
import time
import uuid
from contextlib import closing
from dataclasses import dataclass
from typing import Any

from tests.table.identity import Identity
from tests.table.realms import REALM


@dataclass(frozen=True, repr=False)
class Outcome:
    status: int
    headers: http.client.HTTPMessage
    body: bytes
    receipt: dict[str, Any] | None  # What the handler wrote down, if it ran.
    calls: int
    decisions: int


class Requester:
    """A series of requests to one site: to the enforcer that started with the app, or else to a new one."""

    def __init__(self, environment, port, site, *, new_enforcer):
        self.environment = environment
        self.sessions = {}
        self.last_headers = None
        self._port = port
        self._site = site
        self._routing = {"X-Site": site.name, "X-Mount": site.mount}
        if new_enforcer:
            self._routing["X-Instance"] = uuid.uuid4().hex

    def identity(self, realm=REALM):
        return Identity(self.environment.http, self.environment.fill(self._site.signs_in_at), realm)

    @property
    def issuer(self):
        return self.once("issuer", lambda requester: requester.identity().issuer())

    def once(self, key, obtain):
        """What `obtain(self)` returned the first time: a warm cache needs to see the same token again."""
        key = (self._site.signs_in_at, key)
        if key not in self.environment.tokens:
            self.environment.tokens[key] = obtain(self)
        return self.environment.tokens[key]

    def send(self, row):
        deadline = time.monotonic() + (30 if row.patient else 0)
        while (outcome := self._send_once(row)).status == 503 and time.monotonic() < deadline:
            time.sleep(0.1)
        return outcome

    def _send_once(self, row):
        receipt = self.environment.receipts / uuid.uuid4().hex
        headers = self._headers(row) | {"X-Receipt": receipt.name, "X-Ask": json.dumps(row.ask)}
        method, target = row.request.split(" ")
        relay = self.environment.relay
        relay.reset_counts()
        # http.client sends the target as it is, where other clients would tidy it.
        with closing(http.client.HTTPConnection("127.0.0.1", self._port, timeout=60)) as connection:
            try:
                connection.request(
                    method, target, _pieces(row.body) if row.chunked else row.body or None, headers
                )
            except ConnectionError:
                if not row.body:  # A refusal may rightly arrive before the whole body has left.
                    raise
            response = connection.getresponse()
            body = response.read()
        self.last_headers = response.headers
        report = json.loads(receipt.read_bytes()) if receipt.exists() else None
        return Outcome(response.status, response.headers, body, report, relay.calls, relay.decisions)

    def _headers(self, row):
        headers = dict(row.headers)
        if row.caller:
            if not any("<token>" in value for value in headers.values()):
                headers["Authorization"] = "Bearer <token>"
            token = row.caller(self)
            headers = {name: value.replace("<token>", token) for name, value in headers.items()}
        return self._routing | headers


def _pieces(body, size=65536):
    return (body[start : start + size] for start in range(0, len(body), size))
