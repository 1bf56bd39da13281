"""Run with a Redis URL: 150 greenlets ask one worker at once. Prints their statuses, and logs to stderr."""

from gevent import monkey

monkey.patch_all()

import json  # noqa: E402
import sys  # noqa: E402
import time  # noqa: E402

import gevent  # noqa: E402

from tests.support.app_calls import RequestSpec  # noqa: E402
from tests.support.fake_keycloak import rule  # noqa: E402
from tests.support.signing import SigningKeycloak, permission  # noqa: E402
from tests.support.sites import Wsgi  # noqa: E402

server = SigningKeycloak()
server.now = time.time
server.answer("decision", 200, [permission(server.add("Album"))])
worker = Wsgi(server.config(rule("/albums", "Album"), shared_cache={"url": sys.argv[1]}), server)
worker.get("/albums", server.sign(sid="first"))
requests = [RequestSpec("GET", "/albums", server.sign(sid=str(number))) for number in range(150)]
callers = [gevent.spawn(worker.call, request) for request in requests]
print(json.dumps([caller.get().status for caller in callers]))
