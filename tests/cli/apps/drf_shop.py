"""Settings for Django REST framework. Its views can be imported only once these are read."""

ROOT_URLCONF = "drf_urls"
SECRET_KEY = "unused"
MIDDLEWARE = ["pep_middleware.django.PolicyEnforcerMiddleware"]
