"""`POLICY_ENFORCER["user"]`: Django's `request.user` for the holder of a token."""

import functools
import hashlib
from collections.abc import Callable, Mapping
from typing import Any

from asgiref.sync import async_to_sync, iscoroutinefunction, sync_to_async
from django.apps import apps
from django.contrib.auth import get_user_model
from django.db import IntegrityError
from django.http import HttpRequest
from django.utils.functional import SimpleLazyObject

from ..config.errors import ConfigError
from ..enforcer.context import AuthorizationContext, RequestContext
from ..enforcer.observability.log import logger

FindUser = Callable[[Mapping[str, Any]], Any]

TOKEN_USER = "_pep_middleware_user"
"""The request's attribute for the function that gives the token's user. Others may replace `user`."""


def read_option(option: object, *, has_tenants: bool) -> FindUser | None:
    """The function from a token's claims to a user, or None if the option is off."""
    if option is None or option is False:
        return None
    if option is not True and not callable(option):
        raise ConfigError("user must be True, or a function from the token's claims to a user")
    if not apps.is_installed("django.contrib.auth"):
        raise ConfigError("user needs 'django.contrib.auth' in INSTALLED_APPS")
    if callable(option):
        return async_to_sync(option) if iscoroutinefunction(option) else option
    model: Any = get_user_model()
    if has_tenants or model.get_email_field_name() == model.USERNAME_FIELD:
        cause = (
            "two realms can have the same 'sub'" if has_tenants else "your users are named by their e-mail"
        )
        raise ConfigError(f"user cannot be True, since {cause}; give a function from the claims to a user")
    return _user_named_by_sub


def has_token(context: AuthorizationContext) -> bool:
    """Whether the caller has a valid token. It may lack `sub`, and under `admit_all` there is only `sub`."""
    return context.token is not None or context.subject is not None


def set_user(request: HttpRequest, context: RequestContext, find: FindUser) -> None:
    """Make `request.user` the token's. With no token, a user from Django's own session stays."""
    claims = context.claims if context.subject else None
    get = functools.cache(lambda: _active_user(claims, find))
    context.find_user_with(get)
    setattr(request, TOKEN_USER, get)
    user = SimpleLazyObject(get)
    if has_token(context) or not hasattr(request, "user"):
        vars(request).update(user=user, auser=sync_to_async(get))
    if has_token(context):
        # Where `AuthenticationMiddleware` looks first, in case it comes later.
        vars(request).update(_cached_user=user, _acached_user=user)


def restore_auser(request: HttpRequest) -> None:
    """Undo a later `AuthenticationMiddleware`, whose `auser` would leave the query to the event loop."""
    function = getattr(vars(request).get("auser"), "func", None)
    if getattr(function, "__module__", None) == "django.contrib.auth.middleware":
        vars(request)["auser"] = sync_to_async(getattr(request, TOKEN_USER))


def _active_user(claims: Mapping[str, Any] | None, find: FindUser) -> Any:
    from django.contrib.auth.models import AnonymousUser  # Models load only once the apps have.

    user = None if claims is None else find(claims)
    return user if user is not None and getattr(user, "is_active", True) else AnonymousUser()


def _user_named_by_sub(claims: Mapping[str, Any]) -> Any:
    """The account that was made for this `sub`, which is made now if there is none.

    Its password is an unusable one that no form or sign-up can set, and marks the account as this `sub`'s.
    """
    model: Any = get_user_model()
    subject, profile = claims["sub"], _profile(model, claims)
    digest = hashlib.sha256(subject.encode()).hexdigest()[:32]
    mark = f"!keycloak:{digest}"
    defaults = {"password": mark, **profile}
    email = model.get_email_field_name()
    if any(field.name == email and field.unique and not field.null for field in _fields_of(model)):
        defaults.setdefault(email, f"{digest}@keycloak.invalid")  # Only one account can have an empty one.
    try:
        user, _ = model._default_manager.get_or_create(  # noqa: SLF001
            **{model.USERNAME_FIELD: subject}, defaults=defaults
        )
    except IntegrityError as error:
        raise ConfigError("your user model needs more than a token has; give user a function") from error
    if user.password != mark:
        cause = "was not made for that token's subject, or has been given a password"
        logger.error("request.user is anonymous: the local account %r %s", subject, cause)
        return None
    if changed := {name: value for name, value in profile.items() if getattr(user, name) != value}:
        vars(user).update(changed)
        user.save(update_fields=changed)
    return user


def _profile(model: Any, claims: Mapping[str, Any]) -> dict[str, str]:
    """The model's fields that the token has a value for. An address counts only if it is verified."""
    values = {"first_name": claims.get("given_name"), "last_name": claims.get("family_name")}
    if claims.get("email_verified") is True:
        values[model.get_email_field_name()] = claims.get("email")
    others = model._base_manager.exclude(**{model.USERNAME_FIELD: claims["sub"]})  # noqa: SLF001
    profile = {}
    for field in _fields_of(model):
        value = values.get(field.name)
        if not isinstance(value, str) or len(value) > (field.max_length or len(value)):
            continue
        if not field.unique or not others.filter(**{field.name: value}).exists():
            profile[field.name] = value
    return profile


def _fields_of(model: Any) -> Any:
    return model._meta.concrete_fields  # noqa: SLF001
