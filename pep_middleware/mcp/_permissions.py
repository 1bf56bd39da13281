"""The permission that each tool, prompt or resource needs."""

from collections.abc import Callable, Iterable, Mapping

from ..enforcer.context import RequestContext
from ..enforcer.context.arguments import check_scope, resource_name
from ..enforcer.context.declared import DeclaredQuestion, declare
from ..enforcer.context.errors import PermissionDeniedError
from ..enforcer.decision import Reason
from ..enforcer.responses.refusals import RESPONSES
from ..keycloak.errors import without_tokens
from ._errors import not_found

Permission = tuple[str, str | None]
"""A Keycloak resource and a scope."""

_MAX_SCOPES_ASKED_SINGLY = 4


def declared(guard: str, permission: object, claim_names: Callable[[], Iterable[str]] = tuple) -> Permission:
    """Check a permission's form, and tell `check --app` of it."""
    if not isinstance(permission, tuple | list) or len(permission) != 2:
        raise TypeError(f"{guard} needs a permission such as ('Notes', 'view'), not {permission!r}")
    resource = resource_name(permission[0])
    scope = permission[1]
    check_scope(scope)
    declare(DeclaredQuestion(guard=guard, resource=resource, scope=scope, claim_names=claim_names))
    return resource, scope


class Permissions:
    """The permissions of one kind of item, by name. None means that the path's permission is enough."""

    def __init__(self, kind: str, permissions: Mapping[str, Permission | None] | None) -> None:
        self._kind = kind
        self.by_name: dict[str, Permission | None] = {}
        for name, permission in (permissions or {}).items():
            if not isinstance(name, str):
                raise TypeError(f"a {kind} is given by its name, not by {name!r}")
            if permission is not None:
                permission = declared(f"the {kind} {name!r}", permission)
            self.by_name[name] = permission

    async def require(self, authz: RequestContext, asked: str, names: Iterable[str] = ()) -> None:
        """Raise unless the caller may use what they `asked` for. `names` are its entries, if not itself."""
        try:
            for name in names or [asked]:
                if name not in self.by_name:
                    detail = f"McpGuard does not list the {self._kind} {without_tokens(name)[:255]!r}"
                    await authz.arefuse(Reason.NO_RESOURCE, detail)
                elif (permission := self.by_name[name]) is not None:
                    await authz.arequire(*permission)
        except PermissionDeniedError as error:
            status, _ = RESPONSES[error.reason]
            if status >= 500:
                raise
            raise not_found(self._kind, asked) from None

    async def usable(self, authz: RequestContext, names: Iterable[str]) -> set[str]:
        """Those of `names` that the caller may use."""
        needed = {name: self.by_name[name] for name in names if name in self.by_name}
        granted = await _granted(authz, [each for each in needed.values() if each is not None])
        return {name for name, permission in needed.items() if permission is None or permission in granted}


async def _granted(authz: RequestContext, permissions: Iterable[Permission]) -> set[Permission]:
    by_scope: dict[str | None, list[str]] = {}
    for resource, scope in dict.fromkeys(permissions):
        by_scope.setdefault(scope, []).append(resource)
    granted: set[Permission] = set()
    # Each scope costs a call, and a server may have a scope for each tool.
    if len(by_scope) > _MAX_SCOPES_ASKED_SINGLY:
        everything = list(dict.fromkeys(each for resources in by_scope.values() for each in resources))
        for resource, scopes in (await authz.agranted_scopes(everything)).items():
            granted.update((resource, scope) for scope in (None, *scopes))
        return granted
    for scope, resources in by_scope.items():
        granted.update((resource, scope) for resource in await authz.apermitted(resources, scope))
    return granted
