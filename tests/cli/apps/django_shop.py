"""Settings and URLs in one module."""

from django.http import HttpResponse
from django.urls import include, path, re_path
from django.views import View
from django.views.decorators.csrf import csrf_exempt
from django.views.decorators.http import require_GET, require_safe

ROOT_URLCONF = __name__
SECRET_KEY = "unused"
MIDDLEWARE = ["pep_middleware.django.PolicyEnforcerMiddleware"]
POLICY_ENFORCER = {"claim_providers": {"tenant": lambda *_: {"tenant": ["acme"]}}}


def handler(request, **_):
    return HttpResponse("ok")


class Note(View):
    get = delete = staticmethod(handler)


class User(View):
    put = staticmethod(handler)


urlpatterns = [
    path("health", csrf_exempt(require_safe(handler))),
    re_path(r"^notes/(?P<number>[0-9]+)$", Note.as_view()),
    re_path(r"^files/(?P<name>.*)$", require_GET(handler)),
    path("admin/", include([path("users/<slug:name>/", User.as_view())])),
]
