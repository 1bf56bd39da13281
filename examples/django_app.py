"""A Django project in one file, with no access checks of its own: Keycloak's policy decides each request."""

from pathlib import Path

from django.conf import settings
from django.core.management import execute_from_command_line
from django.http import JsonResponse
from django.urls import path
from django.views.decorators.http import require_http_methods, require_safe

from pep_middleware import authorization_context

# In a full project these are in settings.py.
settings.configure(
    ALLOWED_HOSTS=["127.0.0.1", "localhost"],
    ROOT_URLCONF=__name__,
    SECRET_KEY="example-key-for-development-only",
    MIDDLEWARE=["pep_middleware.django.PolicyEnforcerMiddleware"],  # The one line.
    POLICY_ENFORCER={"config": Path(__file__).with_name("keycloak.json")},
)

notes = {1: "Buy milk", 2: "Water the plants"}


@require_safe
def health(request):
    return JsonResponse({"status": "ok"})


@require_safe
def list_notes(request):
    authz = authorization_context(request)
    return JsonResponse({"notes": notes, "may_delete": authz.has_permission("Notes", "delete")})


# Django runs a view for any method, so without this a reader's GET would delete the note.
@require_http_methods(["DELETE"])
def delete_note(request, number):
    return JsonResponse({"deleted": notes.pop(number, None)})


@require_safe
def me(request):
    authz = authorization_context(request)
    menu = {each.resource_name: sorted(each.scopes) for each in authz.fetch_permissions()}
    return JsonResponse({"user": authz.claims["preferred_username"], "permissions": menu})


urlpatterns = [
    path("health", health),
    path("notes", list_notes),
    path("notes/<int:number>", delete_note),
    path("me", me),
]

if __name__ == "__main__":
    execute_from_command_line()
