import django
from django.conf import settings
from django.core.handlers.asgi import ASGIHandler
from django.core.handlers.wsgi import WSGIHandler
from django.http import HttpResponse
from django.urls import re_path

from pep_middleware import authorization_context
from tests.table.apps import handler
from tests.table.apps.dispatch import Sites

urlpatterns = []


def view(request):
    handler.handle(request.headers, request.body, lambda: authorization_context(request))
    return HttpResponse("served")


async def async_view(request):
    await handler.handle_async(request.headers, request.body, lambda: authorization_context(request))
    return HttpResponse("served")


def wsgi_application():
    return _sites(WSGIHandler, view).wsgi


def asgi_application():
    return _sites(ASGIHandler, async_view).asgi


def _sites(handler_class, view):
    settings.configure(
        ALLOWED_HOSTS=["*"],
        DATA_UPLOAD_MAX_MEMORY_SIZE=None,
        MIDDLEWARE=["pep_middleware.django.PolicyEnforcerMiddleware"],
        ROOT_URLCONF=__name__,
        SECRET_KEY="for tests",  # Django 4.2 reads it to log a 503.
    )
    django.setup()
    urlpatterns.append(re_path("", view))

    def build(keywords):
        settings.POLICY_ENFORCER = keywords  # Read once, as the handler loads its middleware.
        return handler_class()

    return Sites(build, lambda text, status: HttpResponse(text, status=status))
