"""`KeycloakPermission`."""

from collections.abc import Callable
from functools import partial
from typing import Any

from django.http import Http404
from rest_framework.exceptions import NotFound
from rest_framework.permissions import SAFE_METHODS, BasePermission

from ..django.users import has_token
from ..enforcer.context import CONTEXT_KEY, AuthorizationContext, RequestContext, authorization_context
from ..enforcer.context.context import enforces
from ..enforcer.context.errors import PermissionDeniedError
from ..enforcer.decision import Reason
from ._lists import insist_on_filter
from ._scopes import scope_of, viewing_scope_of
from ._views import (
    action_of,
    asking_others,
    can,
    checks_its_object,
    entering,
    fetch_object,
    guard_of,
    is_asking_others,
    is_detail,
    is_entered,
    is_for_schema,
    is_made_up,
    is_per_object,
    is_probe,
    operands,
    prepared,
    require,
    resource_of,
)
from ._writes import may_create_from_body, write_of


class KeycloakPermission(BasePermission):
    """Demands the scope of the view's action on its resource, for the view and for each object.

    The view says what to ask with these attributes:

    - `keycloak_guard`: a `RowGuard`, in place of the next two. A row that the caller may not view is a 404.
    - `keycloak_resource`: a name, or a method from an object to one. A view with none passes only if the
      middleware found a permission for its path.
    - `keycloak_claims`: a method from an object to the claims to push.
    - `keycloak_scopes`: scopes by action or method, in place of `view`, `create`, `update` and `delete`. An
      extra action that is not a read needs the scope of its own name.

    A row that a request creates or updates must be allowed as it is saved, too. If not, it is rolled back.

    Example:

        class NoteViewSet(viewsets.ModelViewSet):
            permission_classes = [KeycloakPermission]
            filter_backends = [KeycloakFilter]
            keycloak_guard = RowGuard("Notes", lambda authz: {"is_owner": Q(owner=authz.subject)})
    """

    def has_permission(self, request: Any, view: Any) -> bool:
        """Whether the caller may use the view."""
        if is_made_up(request):
            if not isinstance(request.auth, AuthorizationContext):
                return False
            request.META[CONTEXT_KEY] = request.auth
        context = authorization_context(request)
        if not is_per_object(view) or not has_token(context):
            return _may_use_view(request, view)
        if is_entered(view) or is_for_schema(request, view):
            return True
        if is_detail(request, view):
            return not enforces(context) or self._may_use_object(request, view)
        if request.method in SAFE_METHODS:
            if enforces(context) and request.method != "OPTIONS" and not is_probe(request, view):
                insist_on_filter(view, context)
            return True
        if action_of(request, view) == "create":
            return _may_create(request, view)
        return _may_use_view(request, view)

    def has_object_permission(self, request: Any, view: Any, obj: Any) -> bool:
        """Whether the caller may do the view's action on the object."""
        if resource_of(view) is None:
            return True
        if is_asking_others() or not _may_act_on(request, view, obj):
            return False
        if is_per_object(view) and (write := write_of(request, view, keycloak_permissions(view))):
            write.add([obj])
        return True

    def _may_use_object(self, request: Any, view: Any) -> bool:
        """Check the object now, because an action or a `get_object` of the app's own may forget to."""
        if checks_its_object(request, view) and not is_probe(request, view):
            return True
        try:
            ready = prepared(request, view)
            obj = fetch_object(ready)
        except Http404 as error:  # The browsable API tries each method, and catches only its own errors.
            raise NotFound(*error.args) from None
        if not _may_act_on(request, view, obj, ready=ready):
            return False
        if write := write_of(request, view, keycloak_permissions(view)):
            write.add([obj])
        return True


def keycloak_permissions(view: Any) -> list[Any]:
    """Those of the view's permissions that are a `KeycloakPermission`, or combine one with others."""
    return [
        permission
        for permission in view.get_permissions()
        if any(isinstance(each, KeycloakPermission) for each in operands(permission))
    ]


def _may_use_view(request: Any, view: Any) -> bool:
    """Ask about no object."""
    resource = resource_of(view)
    context = authorization_context(request)
    if isinstance(resource, str):
        return _passes(request, view, partial(context.can, resource), partial(context.require, resource))
    return context.decision.reason == Reason.GRANTED or not enforces(context)


def _may_create(request: Any, view: Any) -> bool:
    """Ask before the view runs, since it may do more than save. The row is judged again when it is saved."""
    write = write_of(request, view, keycloak_permissions(view))
    if write is None:
        return _may_use_view(request, view)
    if not _is_allowed_to_create(request, view) and not _may_use_view(request, view):
        return False
    write.creates = True
    return True


def _is_allowed_to_create(request: Any, view: Any) -> bool:
    """Whether the policies allow it with no claims, or with those of the row in the body."""
    resource = resource_of(view)
    if not isinstance(resource, str):
        return False
    if authorization_context(request).can(resource, scope_of(request, view)):
        return True
    ready = prepared(request, view)
    with entering(ready):
        return may_create_from_body(request, ready)


def _may_act_on(request: Any, view: Any, obj: Any, *, ready: Any = None) -> bool:
    """Raise `NotFound` if the view's guard hides the object. `ready` is the view once `initial` has run."""
    context = authorization_context(request)
    about_object = (context, ready or view, obj)
    passes = partial(_passes, request, view, partial(can, *about_object), partial(require, *about_object))
    if guard_of(view) is None or not enforces(context):
        return passes()
    viewing = viewing_scope_of(view)
    if scope_of(request, view) == viewing:
        if passes():
            return True
    elif can(*about_object, viewing):
        return passes()
    with entering(view), asking_others():
        if all(each.has_object_permission(request, view, obj) for each in keycloak_permissions(view)):
            return False  # What `|` joins to ours will admit the caller.
    # Django's words for a row that does not exist, so that a hidden one cannot be told from it.
    raise NotFound(f"No {type(obj).__name__} matches the given query.")


def _passes(request: Any, view: Any, ask: Callable[[str], bool], demand: Callable[[str], None]) -> bool:
    """Return False and do not raise, so that `|` works and the browsable API can try other methods."""
    context = authorization_context(request)
    scope = scope_of(request, view)
    if is_probe(request, view):
        return not enforces(context) or ask(scope)
    try:
        demand(scope)
    except PermissionDeniedError:
        if isinstance(context, RequestContext) and context.failure is not None:
            context.failure.is_frameworks_to_refuse = True
        return False
    return True
