"""A user's sign-in to one client: the client scopes that apply and the roles that they let through."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace

from .._errors import Refusal
from .._realm.model import Client, ClientScope, Mapper, Role, User, with_composites
from .._realm.stock import OFFLINE_ACCESS


@dataclass(frozen=True, slots=True, repr=False)
class Login:
    """A user's sign-in to one client. `authenticated` and `by_cookie` come from a browser's session."""

    user: User
    client: Client
    openid: bool
    scopes: list[ClientScope]
    roles: list[Role]
    is_offline: bool = False
    """Whether `offline_access` was asked for, even if it does not apply to the user."""
    by_client_credentials: bool = False
    authenticated: int | None = None
    by_cookie: bool = False

    @classmethod
    def of(cls, user: User, client: Client, scope: str = "", audiences: Collection[str] = ()) -> "Login":
        """Work out the client scopes and roles. `audiences` narrows them to those clients, as in a token
        exchange.
        """
        if user.is_placeholder:
            raise Refusal(400, "invalid_grant", user.placeholder_error)
        asked = scope.split()
        held = {
            role: None
            for role in user.effective_roles()
            if not audiences or role.client is None or role.client in audiences
        }
        offered = (*client.default_scopes, *(s for s in client.optional_scopes if s.name in asked))
        # A client scope that has roles applies only to a user who holds one of them.
        scopes = [
            s for s in dict.fromkeys(offered) if not s.roles or with_composites(s.roles).keys() & held.keys()
        ]
        roles = list(held)
        if not client.full_scope:
            mapped = (role for s in scopes for role in s.roles)
            allowed = with_composites((*client.roles.values(), *client.scope_roles, *mapped))
            roles = [role for role in held if role in allowed]
        return cls(
            user, client, "openid" in asked, scopes, roles, any(s.name == OFFLINE_ACCESS for s in offered)
        )

    def with_roles(self, roles: Iterable[Role]) -> "Login":
        """Return a login with `roles` added, whatever the user holds and the client's scope lets through."""
        return replace(self, roles=list(dict.fromkeys((*self.roles, *with_composites(roles)))))

    def mappers(self) -> list[Mapper]:
        return [*(mapper for scope in self.scopes for mapper in scope.mappers), *self.client.mappers]

    def scope_text(self, *, unlisted_too: bool = False) -> str:
        names = [scope.name for scope in self.scopes if scope.in_token_scope or unlisted_too]
        return " ".join(["openid", *names] if self.openid else names)


def check_scope(client: Client, scope: str | None) -> None:
    """Refuse a `scope` parameter that is empty or names a scope that the client lacks. None passes."""
    known = {"openid", *(s.name for s in (*client.default_scopes, *client.optional_scopes))}
    if scope is not None and not known.issuperset(scope.split() or [""]):
        raise Refusal(400, "invalid_scope", f"Invalid scopes: {scope}")
