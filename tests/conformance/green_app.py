"""An app that is built before gevent or eventlet patches the process.

gunicorn serves `build()`. It has no eventlet worker, so this module, when run, patches and serves by itself.
"""

import json
import os
import sys

from pep_middleware import authorization_context
from pep_middleware.wsgi import PolicyEnforcerMiddleware


def _app(environ, start_response):
    start_response("200 OK", [])
    return [authorization_context(environ).decision.source.encode()]


def build():
    return PolicyEnforcerMiddleware(_app, json.loads(os.environ["CONFIG"]))


if __name__ == "__main__":
    app = build()

    import eventlet

    eventlet.monkey_patch()

    import eventlet.wsgi

    eventlet.wsgi.server(eventlet.listen(("127.0.0.1", int(sys.argv[1]))), app, log_output=False)
