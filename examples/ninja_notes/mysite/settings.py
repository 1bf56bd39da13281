from pathlib import Path

BASE_DIR = Path(__file__).resolve().parent.parent

SECRET_KEY = "example-key-for-development-only"
DEBUG = True
ROOT_URLCONF = "mysite.urls"
INSTALLED_APPS = ["notes"]
MIDDLEWARE = ["django.middleware.security.SecurityMiddleware", "django.middleware.common.CommonMiddleware"]
DATABASES = {"default": {"ENGINE": "django.db.backends.sqlite3", "NAME": BASE_DIR / "db.sqlite3"}}
DEFAULT_AUTO_FIELD = "django.db.models.BigAutoField"

# The lines that init prints:
MIDDLEWARE += ["pep_middleware.django.PolicyEnforcerMiddleware"]
POLICY_ENFORCER = {"config": BASE_DIR / "keycloak.json"}
