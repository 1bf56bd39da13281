"""uvicorn on loopback, in a thread of the test process."""

import threading
from contextlib import contextmanager

import uvicorn

from tests.conformance.operations.workers import eventually


@contextmanager
def serving_asgi(app, port):
    server = uvicorn.Server(uvicorn.Config(app, port=port, log_config=None, timeout_graceful_shutdown=1))
    thread = threading.Thread(target=server.run, daemon=True)
    thread.start()
    eventually(lambda: server.started, 20, "uvicorn")
    try:
        yield
    finally:
        server.should_exit = True
        thread.join(20)
