"""Every deployment behind one real server. The header `X-Site: DEPLOYMENT [GUARD]` says which one answers."""

import functools

from django.conf import settings

from tests.enforcer.paths.routers.guards import GUARDS

settings.configure(ALLOWED_HOSTS=["*"], USE_I18N=False, SECRET_KEY="unused")

from tests.enforcer.paths.routers.apps import DEPLOYMENTS  # noqa: E402


@functools.cache
def _built(name, guard=None):
    deployment = DEPLOYMENTS[name]
    return deployment.build(guard and GUARDS[guard].keywords(deployment.prefix))


def _app(site):
    DEPLOYMENTS[site.split()[0]].activate()
    return _built(*site.split())


def wsgi(environ, start_response):
    return _app(environ["HTTP_X_SITE"])(environ, start_response)


async def asgi(scope, receive, send):
    if scope["type"] == "http":
        await _app(dict(scope["headers"])[b"x-site"].decode())(scope, receive, send)
