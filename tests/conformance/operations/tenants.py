"""One worker process with many tenants, under a limit of 1,024 open files."""

import gc
import multiprocessing
import os
import resource
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from werkzeug.test import Client

from pep_middleware import authorization_context
from pep_middleware.wsgi import PolicyEnforcerMiddleware
from tests.conformance.operations.workers import eventually

REQUEST_THREADS = 4


class Usage(NamedTuple):
    threads: int
    open_files: int
    resident_bytes: int


@contextmanager
def worker_with_tenants(config):
    """Yields a function that has the worker serve some tenants, and returns its `Usage` after that.

    All have the same realm. Each has a secret of its own for `shared-cache`, and so shares nothing stored.
    """
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, initializer=_start, initargs=[config]) as process:
        yield lambda tenants, path, token: process.submit(_serve, tenants, path, token).result()


def _start(config):
    global _middleware
    resource.setrlimit(resource.RLIMIT_NOFILE, (1024, 1024))

    def app(environ, start_response):
        start_response("200 OK", [])
        return [authorization_context(environ).decision.source.encode()]

    def tenant_config(request):
        return config | {"shared-cache": config["shared-cache"] | {"secret": request.host.ljust(32, "-")}}

    _middleware = PolicyEnforcerMiddleware(app, config=tenant_config)


def _serve(tenants, path, token):
    """Each tenant is asked until it decides from its copy. `{}` in the path makes each request a new one."""

    def serve_one(tenant):
        def is_decided_locally():
            headers = {"Host": f"tenant-{tenant}", "Authorization": f"Bearer {token}"}
            response = Client(_middleware).get(path.format(os.urandom(4).hex()), headers=headers)
            assert response.status_code == 200, response.text
            return response.text == "local"

        eventually(is_decided_locally, 120, f"tenant {tenant} decides from its copy")

    with ThreadPoolExecutor(REQUEST_THREADS) as pool:
        list(pool.map(serve_one, tenants))
    gc.collect()
    pages = int(Path("/proc/self/statm").read_text().split()[1])
    return Usage(threading.active_count(), len(os.listdir("/proc/self/fd")), pages * resource.getpagesize())
