"""An app that is built before gevent or eventlet patches the process.

gunicorn serves `build()`. It has no eventlet worker, so this module, when run, patches and serves by itself.
"""

import json
import os
import sys
import threading
import time

from pep_middleware.runtime.process_state import ProcessState
from pep_middleware.wsgi import PolicyEnforcerMiddleware

GEVENT = "gunicorn -k gevent --bind=127.0.0.1:{port} --graceful-timeout=1 --no-control-socket {app}:build()"


class _SharedLock(ProcessState):
    """Held during I/O, like the shared cache's lock, for which requests compete only now and then."""

    def reset(self):
        self.lock = threading.Lock()


_turns = _SharedLock()


def _app(environ, start_response):
    with _turns.lock:
        time.sleep(0.1)
    start_response("200 OK", [])
    return [b"ok"]


def build():
    return PolicyEnforcerMiddleware(_app, json.loads(os.environ["CONFIG"]))


if __name__ == "__main__":
    app = build()

    import eventlet

    eventlet.monkey_patch()

    import eventlet.wsgi

    eventlet.wsgi.server(eventlet.listen(("127.0.0.1", int(sys.argv[1]))), app, log_output=False)
