"""Django's template tags. It finds them here once "pep_middleware" is in `INSTALLED_APPS`."""
