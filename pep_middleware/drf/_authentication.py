"""`KeycloakAuthentication`."""

import importlib
import sys
from typing import Any

from rest_framework.authentication import BaseAuthentication, SessionAuthentication
from rest_framework.exceptions import AuthenticationFailed
from rest_framework.settings import api_settings

from ..django.users import TOKEN_USER, has_token
from ..enforcer.context import AuthorizationContext, RequestContext, authorization_context
from ..enforcer.tokens.sources import bearer_token
from ._views import is_made_up


class KeycloakAuthentication(BaseAuthentication):
    """Authenticates the caller whose token the middleware has verified. `request.auth` is their context.

    `request.user` is Django's user if `POLICY_ENFORCER` has `"user"`. Otherwise it is in no database, and has
    `pk`, the token's `sub`, and `username`. With a token that has no `sub`, it is anonymous.

    Example:

        REST_FRAMEWORK = {"DEFAULT_AUTHENTICATION_CLASSES": ["pep_middleware.drf.KeycloakAuthentication"]}
    """

    def __init__(self) -> None:
        # Only now, because drf-spectacular cannot be imported before the settings.
        if "drf_spectacular.extensions" in sys.modules:
            importlib.import_module("._spectacular", __package__)

    def authenticate(self, request: Any) -> tuple[Any, AuthorizationContext] | None:
        """The user and their context, or None for a caller with no valid token."""
        if is_made_up(request):
            return None
        context = authorization_context(request)
        if not has_token(context):
            return None
        if _may_be_forged(request, context):
            SessionAuthentication().enforce_csrf(request)
        if not context.subject:  # Not None, or the next class could make this the request of another user.
            anonymous: Any = api_settings.UNAUTHENTICATED_USER
            return anonymous and anonymous(), context
        get_user = getattr(request, TOKEN_USER, None)
        user = _TokenUser(context) if get_user is None else get_user()
        if not user.is_authenticated:
            raise AuthenticationFailed("The token has no active account in this application.")
        return user, context

    def authenticate_header(self, request: Any) -> str:
        """The challenge, without which the framework would answer 403 where 401 is meant."""
        return "Bearer"


def _may_be_forged(request: Any, context: AuthorizationContext) -> bool:
    """Whether a browser may have added the token by itself, and nothing has checked the request's origin."""
    is_checked = isinstance(context, RequestContext) and context.has_session
    is_sent_on_purpose = context.token in (None, bearer_token(request.headers.get("Authorization")))
    return bool(request.COOKIES) and not is_checked and not is_sent_on_purpose


class _TokenUser:
    is_authenticated = is_active = True
    is_anonymous = is_staff = is_superuser = False

    def __init__(self, context: AuthorizationContext) -> None:
        self.pk = self.id = context.subject
        self.username = str(context.claims.get("preferred_username") or context.subject)

    def get_username(self) -> str:
        return self.username

    def has_perm(self, *_: object, **__: object) -> bool:
        return False

    has_perms = has_module_perms = has_perm
    __str__ = get_username
