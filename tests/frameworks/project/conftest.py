import types

import django
import drf_settings
import pytest
from django.conf import settings
from django.core.management import call_command
from django.test import Client, override_settings

ENFORCER = "pep_middleware.django.PolicyEnforcerMiddleware"

settings.configure(
    SECRET_KEY="test-only",
    ALLOWED_HOSTS=["*"],
    STATIC_URL="/static/",
    INSTALLED_APPS=[
        *(f"django.contrib.{name}" for name in ("auth", "contenttypes", "sessions")),
        *("rest_framework", "pep_middleware", "notes"),
    ],
    MIDDLEWARE=[
        "django.contrib.sessions.middleware.SessionMiddleware",
        ENFORCER,
        "django.contrib.auth.middleware.AuthenticationMiddleware",
    ],
    DATABASES={
        "default": {"ENGINE": "django.db.backends.sqlite3", "NAME": "file:notes?mode=memory&cache=shared"}
    },
    DEFAULT_AUTO_FIELD="django.db.models.AutoField",
    PASSWORD_HASHERS=["django.contrib.auth.hashers.MD5PasswordHasher"],
    TEMPLATES=[
        {"BACKEND": "django.template.backends.django.DjangoTemplates", "APP_DIRS": True, "DIRS": ["."]}
    ],
    REST_FRAMEWORK=drf_settings.REST_FRAMEWORK,
)
django.setup()
call_command("migrate", run_syncdb=True, verbosity=0)


@pytest.fixture
def pdp_realm():
    return {"realm": "notes"}


@pytest.fixture
def realm(pdp):
    """Both may view the red team's notes. alice may also create, and delete any."""
    server = pdp.add_resource_server("notes-api")
    for name in ("alice", "bob"):
        pdp.add_user(name, roles=["member"])
    server.set_policy("Members", "role", roles=["member"])
    server.set_policy("alice", "user", users=["alice"])
    server.set_policy("Red", "regex", targetClaim="team", pattern="red", targetContextAttributes=True)
    server.set_resource("Site")
    server.set_permission("Site", resources=["Site"], policies=["Members"])
    server.set_resource("Notes", scopes=["view", "create", "update", "delete", "publish"])
    for scope, policy in {"view": "Red", "create": "alice", "delete": "alice"}.items():
        server.set_permission(scope, resources=["Notes"], scopes=[scope], policies=[policy])
    return pdp


@pytest.fixture
def serve():
    """A function from URL patterns and settings to a client. The notes 1 and 3 are red, and 2 is blue."""
    from django.contrib.auth.models import User
    from notes.models import Note

    User.objects.all().delete()
    Note.objects.all().delete()
    Note.objects.bulk_create(Note(id=id, team=team) for id, team in enumerate(["red", "blue", "red"], 1))
    overrides = []

    def serve(*patterns, client=Client, **more):
        urls = types.ModuleType("urls")
        urls.urlpatterns = list(patterns)
        overrides.append(override_settings(ROOT_URLCONF=urls, **more))
        overrides[-1].enable()
        return client()

    yield serve
    for override in reversed(overrides):
        override.disable()
