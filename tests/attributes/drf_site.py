"""Accounts in Django REST framework, with its default parsers and renderers.

Models and templates tie Django to one set of apps, so importing this takes a process of its own.
"""

import django
from django.conf import settings

settings.configure(
    SECRET_KEY="unused",
    ALLOWED_HOSTS=["*"],
    ROOT_URLCONF=__name__,
    STATIC_URL="/static/",
    INSTALLED_APPS=["rest_framework"],
    DATABASES={"default": {"ENGINE": "django.db.backends.sqlite3", "NAME": ":memory:"}},
    DEFAULT_AUTO_FIELD="django.db.models.AutoField",
    TEMPLATES=[{"BACKEND": "django.template.backends.django.DjangoTemplates", "APP_DIRS": True}],
    REST_FRAMEWORK={"UNAUTHENTICATED_USER": None, "DEFAULT_AUTHENTICATION_CLASSES": []},
)
django.setup()

from django.core.handlers.wsgi import WSGIHandler  # noqa: E402
from django.db import connection, models  # noqa: E402
from django.urls import include, path  # noqa: E402
from rest_framework import renderers, routers, serializers, viewsets  # noqa: E402

from pep_middleware.wsgi import PolicyEnforcerMiddleware  # noqa: E402
from tests.attributes.applying import merged, stored  # noqa: E402
from tests.support.app_calls import call_wsgi  # noqa: E402


class Account(models.Model):
    title = models.CharField(max_length=40, blank=True)
    role = models.CharField(max_length=40, blank=True)
    active = models.BooleanField(default=True)
    name = models.JSONField(default=dict)
    cards = models.JSONField(default=list)

    class Meta:
        app_label = "rest_framework"


class Name(serializers.Serializer):
    given = serializers.CharField(required=False)
    verified = serializers.BooleanField(required=False)


class Card(serializers.Serializer):
    label = serializers.CharField(required=False)
    number = serializers.CharField(required=False)


class Nested(serializers.Serializer):
    name = Name(required=False)
    cards = Card(many=True, required=False)

    def update(self, account, changes):
        """As DRF's guide has it: a nested object is updated in place, and a list is made anew."""
        for key, value in changes.items():
            setattr(account, key, merged(getattr(account, key), value))
        account.save()
        return account


class Plain(Nested):
    title = serializers.CharField(max_length=40, required=False)
    role = serializers.CharField(max_length=40, required=False, allow_null=True)
    active = serializers.BooleanField(required=False)

    def validate_role(self, role):
        return role or ""


class FromModel(Nested, serializers.ModelSerializer):
    class Meta:
        model = Account
        exclude = ("id",)


class Flat(serializers.ModelSerializer):
    """Stock `update`, with no code of the app's."""

    class Meta:
        model = Account
        fields = ("title", "role", "active")


def routes(serializer, **more):
    router = routers.DefaultRouter()
    members = {"queryset": Account.objects.all(), "serializer_class": serializer, **more}
    router.register("accounts", type("Accounts", (viewsets.ModelViewSet,), members))
    return path(f"<int:rules>/{serializer.__name__.lower()}{'-admin' * bool(more)}/", include(router.urls))


urlpatterns = [
    *map(routes, (Plain, FromModel, Flat)),
    routes(Flat, renderer_classes=[renderers.AdminRenderer]),
]

with connection.schema_editor() as editor:
    editor.create_model(Account)


def outcomes(config, specs, way):
    """For each request to a fresh record, the answer and what is then stored."""
    settings.POLICY_ENFORCER = {"config": config}
    settings.MIDDLEWARE = ["pep_middleware.django.PolicyEnforcerMiddleware"] * (way == "middleware")
    app = PolicyEnforcerMiddleware(WSGIHandler(), config) if way == "wrapped" else WSGIHandler()
    found = []
    for spec in specs:
        Account(id=7, **stored()).save()
        answer = call_wsgi(app, spec.environ())
        found.append((answer, Account.objects.values(*stored()).first()))
    return found
