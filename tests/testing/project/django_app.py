import django
from django.conf import settings
from django.http import HttpResponse
from django.urls import path

settings.configure(
    ROOT_URLCONF=__name__,
    SECRET_KEY="for tests",
    ALLOWED_HOSTS=["testserver"],
    MIDDLEWARE=["pep_middleware.django.PolicyEnforcerMiddleware"],
    POLICY_ENFORCER={"config": "keycloak.json"},
)
django.setup()

urlpatterns = [path("<name>", lambda request, name: HttpResponse(name))]
