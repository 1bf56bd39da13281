"""A deployment under a guard, called as a server would call it."""

import traceback

from tests.enforcer.paths.routers.apps import RUNS
from tests.enforcer.paths.routers.guards import token_of
from tests.support.app_calls import RequestSpec, call_asgi, call_wsgi


class Site:
    def __init__(self, runner, deployment, guard=None):
        self._runner, self._deployment = runner, deployment
        self._server = guard and guard.server(deployment.prefix)
        self._app = deployment.build(guard and guard.keywords(deployment.prefix))

    def get(self, target, mount="", user=None):
        """The status, and the run of a handler if there was one."""
        spec = RequestSpec("GET", target, token_of(user, self._server), mount=mount)
        RUNS.clear()
        if self._deployment.is_async:
            try:
                answer = self._runner.run(call_asgi(self._app, spec))
            except ValueError as error:  # Starlette's own converter raises it for too many digits.
                if "starlette" not in traceback.extract_tb(error.__traceback__)[-1].filename:
                    raise
                return 500, None
        else:
            spec.mount = mount.encode().decode("latin-1")
            answer = call_wsgi(self._app, spec.environ())
        return answer.status, RUNS[0] if RUNS else None
