"""The four ways in which the table's app is served, each by the server that its users would choose."""

import os
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

from tests.support.paths import ROOT
from tests.support.processes import accepts_connections, free_port, running

# The servers' own limits are lifted, so that the enforcer's are the ones that a row meets. Scenarios need
# every request to reach one process, hence one worker; it is still forked after the enforcers were built.
GUNICORN = (
    "gunicorn --preload --workers=1 --threads=4 --bind=127.0.0.1:{port} --limit-request-line=0"
    " --limit-request-field_size=1000000 --permit-unconventional-http-method --no-control-socket"
)
UVICORN = (
    "uvicorn --factory --interface=asgi3 --host=127.0.0.1 --port={port} --http=h11"
    " --h11-max-incomplete-event-size=1000000 --no-proxy-headers --no-access-log"
)
HOSTS = {
    "flask": f"{GUNICORN} tests.table.apps.flask_app:application()",
    "django-wsgi": f"{GUNICORN} tests.table.apps.django_app:wsgi_application()",
    "django-asgi": f"{UVICORN} --lifespan=off tests.table.apps.django_app:asgi_application",
    # With lifespan on, uvicorn starts only if the enforcer lets those events through.
    "fastapi": f"{UVICORN} --lifespan=on tests.table.apps.fastapi_app:application",
}


def abilities(host):
    # Under WSGI, Django shows an app no body unless the request states its length.
    lacking = {"flask": {"websocket"}, "django-wsgi": {"websocket", "chunked"}, "django-asgi": {"websocket"}}
    return {"python", "websocket", "chunked"} - lacking.get(host, set())


@contextmanager
def hosting(environment, sites="tests.table.sections:SITES"):
    """Serve on every host those of `sites` that the environment has configs for. Yields the ports by host."""
    variables = {
        "TABLE_FOLDER": str(environment.folder),
        "TABLE_SITES": sites,
        "TABLE_SERVER": environment.fill("<server>"),
    }
    with ExitStack() as servers:

        def start(host):
            port = free_port()
            server = running(
                [sys.executable, "-m", *HOSTS[host].format(port=port).split()],
                log=environment.folder / f"{host}.log",
                ready=lambda: accepts_connections(port),
                env=os.environ | variables,
                cwd=ROOT,
            )
            return port, servers.enter_context(server)

        # They start side by side, and are all told to stop before any is waited for.
        with ThreadPoolExecutor(len(HOSTS)) as pool:
            started = dict(zip(HOSTS, pool.map(start, HOSTS), strict=True))
        yield {host: port for host, (port, _) in started.items()}
        for _, process in started.values():
            process.terminate()
