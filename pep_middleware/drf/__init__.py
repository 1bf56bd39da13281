"""Authentication, permissions and filtering for Django REST framework, behind the Django middleware."""

from ..config.extras import needs_package

try:
    import rest_framework.permissions  # noqa: F401
except ModuleNotFoundError as error:
    _needs = needs_package("Django REST framework", "djangorestframework")
    raise ModuleNotFoundError(f"{__name__} {_needs}", name=error.name) from error

from ._authentication import KeycloakAuthentication
from ._filter import KeycloakFilter
from ._permission import KeycloakPermission

__all__ = ["KeycloakAuthentication", "KeycloakFilter", "KeycloakPermission"]
