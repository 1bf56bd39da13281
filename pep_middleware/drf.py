"""Authentication, permissions and filtering for Django REST framework, behind the Django middleware."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any

from .config.extras import needs_package
from .enforcer.context import AuthorizationContext, RequestContext, authorization_context
from .enforcer.decision import Reason
from .enforcer.questions.errors import PermissionDeniedError
from .enforcer.tokens.sources import bearer_token

try:
    from django.core.exceptions import ImproperlyConfigured
    from django.http import Http404
    from rest_framework.authentication import BaseAuthentication, SessionAuthentication
    from rest_framework.exceptions import AuthenticationFailed, NotFound
    from rest_framework.permissions import SAFE_METHODS, BasePermission
except ModuleNotFoundError as error:
    needs = needs_package("Django REST framework", "djangorestframework")
    raise ModuleNotFoundError(f"{__name__} {needs}", name=error.name) from error

from .django.users import TOKEN_USER

__all__ = ["KeycloakAuthentication", "KeycloakFilter", "KeycloakPermission"]

_SCOPES = {"POST": "create", "PUT": "update", "PATCH": "update", "DELETE": "delete"}
_DETAIL_ACTIONS = ("retrieve", "update", "partial_update", "destroy")
_IS_FETCHING, _WAS_FILTERED = "_pep_middleware_is_fetching", "_pep_middleware_was_filtered"


class KeycloakAuthentication(BaseAuthentication):
    """Authenticates the caller whose token the middleware has verified. `request.auth` is their context.

    `request.user` is Django's user if `POLICY_ENFORCER` has `"user"`. Otherwise it is in no database, and has
    `pk`, the token's `sub`, and `username`.

    Example:
        REST_FRAMEWORK = {"DEFAULT_AUTHENTICATION_CLASSES": ["pep_middleware.drf.KeycloakAuthentication"]}
    """

    def authenticate(self, request: Any) -> tuple[Any, AuthorizationContext] | None:
        """The user and their context, or None for a caller with no valid token."""
        context = authorization_context(request)
        if context.subject is None:
            return None
        if _may_be_forged(request, context):
            SessionAuthentication().enforce_csrf(request)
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


class KeycloakPermission(BasePermission):
    """Demands the scope of the view's action on its `keycloak_resource`, for the view and for each object.

    The view says what to ask with these attributes:

    - `keycloak_resource`: a name, or a method from an object to one. A view with none passes only if the
      middleware found a permission for its path.
    - `keycloak_claims`: a method from an object to the claims to push.
    - `keycloak_scopes`: scopes by action or method, in place of `view`, `create`, `update` and `delete`. An
      extra action that is not a read needs the scope of its own name.

    Example:
        class NoteViewSet(viewsets.ModelViewSet):
            permission_classes = [KeycloakPermission]
            filter_backends = [KeycloakFilter]
            keycloak_resource = "Notes"

            def keycloak_claims(self, note):
                return {"team": note.team}
    """

    def has_permission(self, request: Any, view: Any) -> bool:
        """Whether the caller may use the view."""
        context, resource = authorization_context(request), _resource_of(view)
        if _is_per_object(view) and context.subject is not None and _enforces(context):
            if _is_about_one_object(request, view):
                return self._may_use_object(request, view)
            if request.method in SAFE_METHODS:
                _insist_on_filter(view)
                return True
        if isinstance(resource, str):
            return _passes(request, resource, _scope(request, view), None)
        return context.decision.reason == Reason.GRANTED or not _enforces(context)

    def has_object_permission(self, request: Any, view: Any, obj: Any) -> bool:
        """Whether the caller may do the view's action on the object."""
        if (resource := _resource_of(view)) is None:
            return True
        claims = view.keycloak_claims(obj) if hasattr(view, "keycloak_claims") else None
        return _passes(
            request, resource(obj) if callable(resource) else resource, _scope(request, view), claims
        )

    def _may_use_object(self, request: Any, view: Any) -> bool:
        """Check the object now, because an action or a `get_object` of the app's own may forget to."""
        if getattr(view, _IS_FETCHING, False):  # `get_object` checks the permissions too.
            return True
        if "get_object" not in vars(view):
            view.get_object = functools.partial(_fetch_unfiltered, view, view.get_object)
        try:
            return self.has_object_permission(request, view, view.get_object())
        except Http404 as error:  # The browsable API tries each method, and catches only its own errors.
            raise NotFound(*error.args) from None


def _fetch_unfiltered(view: Any, get_object: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
    """Keep `KeycloakFilter` from asking about every row to find one, which is checked anyway."""
    setattr(view, _IS_FETCHING, True)
    try:
        return get_object(*arguments, **keywords)
    finally:
        setattr(view, _IS_FETCHING, False)


class KeycloakFilter:  # Not a `BaseFilterBackend`, whose module cannot be imported before the settings.
    """Narrows a queryset to the objects on which the caller has the action's scope, as a list needs `view`.

    It takes the view's attributes that `KeycloakPermission` takes. It
    reads every row, so put it after your other filters. Pagination then counts only what is left.

    Example:
        filter_backends = [SearchFilter, KeycloakFilter]
    """

    def filter_queryset(self, request: Any, queryset: Any, view: Any) -> Any:
        """The permitted part of the queryset."""
        context, resource = authorization_context(request), _resource_of(view)
        if resource is None:
            raise ImproperlyConfigured(f"{type(view).__name__} needs keycloak_resource for KeycloakFilter")
        if getattr(view, _IS_FETCHING, False) or not _enforces(context):
            return queryset
        setattr(view, _WAS_FILTERED, True)
        scope = _scope(request, view)
        if not _is_per_object(view):
            return queryset if context.can(resource, scope) else queryset.none()
        permitted = context.select(
            queryset.all(), resource, scope, claims=getattr(view, "keycloak_claims", None)
        )
        return queryset.filter(pk__in=[each.pk for each in permitted])

    def get_schema_operation_parameters(self, view: Any) -> list[Any]:
        """The query parameters that it reads, for OpenAPI: none."""
        return []


def _passes(request: Any, resource: str, scope: str, claims: Mapping[str, object] | None) -> bool:
    """Return False and do not raise, so that `|` works and the browsable API can try other methods."""
    context = authorization_context(request)
    if request.method != request._request.method:  # noqa: SLF001
        return not _enforces(context) or context.can(resource, scope, claims=claims)
    try:
        context.require(resource, scope, claims=claims)
    except PermissionDeniedError:
        if isinstance(context, RequestContext) and context.failure is not None:
            context.failure.is_frameworks_to_refuse = True
        return False
    return True


def _enforces(context: AuthorizationContext) -> bool:
    return not isinstance(context, RequestContext) or context.enforces


def _resource_of(view: Any) -> Any:
    resource = getattr(view, "keycloak_resource", None)
    if resource is None and (hasattr(view, "keycloak_claims") or hasattr(view, "keycloak_scopes")):
        raise ImproperlyConfigured(
            f"{type(view).__name__} needs keycloak_resource beside its other attributes"
        )
    return resource


def _scope(request: Any, view: Any) -> str:
    # Not `view.action`, which stays "metadata" while an OPTIONS request tries the other methods.
    scopes: Mapping[str, str] = getattr(view, "keycloak_scopes", {})
    action = getattr(view, "action_map", {}).get(request.method.lower())
    method = "GET" if request.method in SAFE_METHODS else str(request.method)
    if action is not None and action in scopes:
        return scopes[action]
    if method != "GET" and action not in (None, "create", *_DETAIL_ACTIONS):
        return str(action)
    return scopes.get(method) or ("view" if method == "GET" else _SCOPES.get(method, method.lower()))


def _is_per_object(view: Any) -> bool:
    return callable(_resource_of(view)) or hasattr(view, "keycloak_claims")


def _is_about_one_object(request: Any, view: Any) -> bool:
    """Raises `ImproperlyConfigured` for a view whose object could not be checked before it is used."""
    if (is_detail := getattr(view, "detail", None)) is None:  # Only a router sets it.
        if hasattr(view, "list") or hasattr(view, "create"):
            lookup = getattr(view, "lookup_url_kwarg", None) or getattr(view, "lookup_field", None)
            is_detail = lookup in view.kwargs and any(hasattr(view, action) for action in _DETAIL_ACTIONS)
            is_detail = is_detail or request.method not in (*SAFE_METHODS, "POST")
        else:
            is_detail = True
    try:
        if is_detail:
            inspect.signature(view.get_object).bind()
    except (AttributeError, TypeError):
        fix = "give it a get_object() with no argument, or call require in the view instead"
        raise ImproperlyConfigured(
            f"KeycloakPermission cannot find {type(view).__name__}'s object; {fix}"
        ) from None
    return bool(is_detail)


def _insist_on_filter(view: Any) -> None:
    """Withhold a list that has not been through `KeycloakFilter`, since nothing else has checked it."""
    finalize_response = view.finalize_response

    def finalize_if_filtered(request: Any, response: Any, *arguments: Any, **keywords: Any) -> Any:
        if response.status_code < 400 and request.method != "OPTIONS" and not hasattr(view, _WAS_FILTERED):
            fix = "add KeycloakFilter to filter_backends, and pass the rows through filter_queryset"
            raise ImproperlyConfigured(f"{type(view).__name__} has listed objects unchecked; {fix}")
        return finalize_response(request, response, *arguments, **keywords)

    view.finalize_response = finalize_if_filtered
