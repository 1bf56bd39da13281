"""One page for every path, in each framework. It says who is signed in, and which process answered."""

import os

from pep_middleware import authorization_context


def _text(request):
    return f"{authorization_context(request).claims.get('preferred_username')} {os.getpid()}"


def flask_app():
    import flask

    from pep_middleware.wsgi import PolicyEnforcerMiddleware

    app = flask.Flask(__name__)
    app.route("/", methods=["GET"])(view := lambda **_: _text(flask.request))
    app.route("/<path:rest>", methods=["GET", "POST"])(view)
    app.wsgi_app = PolicyEnforcerMiddleware(app.wsgi_app, config=os.environ["CONFIG"])
    return app


def fastapi_app():
    import fastapi

    from pep_middleware.asgi import PolicyEnforcerMiddleware

    async def view(request: fastapi.Request):
        return fastapi.Response(_text(request))

    app = fastapi.FastAPI()
    app.add_api_route("/{rest:path}", view, methods=["GET", "POST"])
    app.add_middleware(PolicyEnforcerMiddleware, config=os.environ["CONFIG"])
    return app


def django_app():
    from django.conf import settings
    from django.core.wsgi import get_wsgi_application
    from django.http import HttpResponse
    from django.urls import re_path

    settings.configure(
        SECRET_KEY="unused",
        ALLOWED_HOSTS=["*"],
        ROOT_URLCONF=type(
            "Urls", (), {"urlpatterns": [re_path("", lambda request: HttpResponse(_text(request)))]}
        ),
        MIDDLEWARE=[
            "django.middleware.common.CommonMiddleware",
            "pep_middleware.django.PolicyEnforcerMiddleware",
        ],
        POLICY_ENFORCER={"config": os.environ["CONFIG"]},
    )
    return get_wsgi_application()
