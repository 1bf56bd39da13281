"""Stands between an enforcer and the server, to count calls and to make them fail."""

import enum
import http.client
import threading
from contextlib import closing
from urllib.parse import parse_qs, urlsplit

from tests.table.identity import UMA_GRANT


class Condition(enum.Enum):
    UP = enum.auto()
    DOWN = enum.auto()
    FAILING = enum.auto()
    HTML = enum.auto()
    SLOW = enum.auto()  # One call is answered correctly, after two seconds.


class Relay:
    def __init__(self, server_url):
        self._server = urlsplit(server_url).netloc
        self.condition = Condition.UP
        self._hurry = threading.Event()
        self.calls = self.decisions = 0

    def become(self, condition):
        self._hurry.set()
        self._hurry = threading.Event()
        self.condition = condition

    def reset_counts(self):
        self.calls = self.decisions = 0

    def respond(self, method, target, headers, body):
        self.calls += 1
        self.decisions += parse_qs(body.decode()).get("grant_type") == [UMA_GRANT]
        match self.condition:
            case Condition.DOWN:
                return None
            case Condition.FAILING:
                return 500, "application/json", b'{"error": "unknown_error"}'
            case Condition.HTML:
                return 200, "text/html", b"<h1>Back soon</h1>"
            case Condition.SLOW:
                self.condition = Condition.UP
                self._hurry.wait(2)
        # A proxy is sent the whole URL. Whatever host that names, the call goes to the one server.
        target = urlsplit(target)._replace(scheme="", netloc="").geturl()
        forwarded = {name: value for name, value in headers.items() if name.lower() != "accept-encoding"}
        with closing(http.client.HTTPConnection(self._server, timeout=30)) as connection:
            connection.request(method, target, body, forwarded)
            response = connection.getresponse()
            return response.status, response.getheader("Content-Type", "text/plain"), response.read()
