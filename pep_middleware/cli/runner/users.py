"""Tokens for the users that a command names."""

import os
import re
import sys
from dataclasses import dataclass, field

import click

from ...keycloak.errors import CredentialsRefusedError, InvalidTokenError
from ...keycloak.realm import Realm
from ...keycloak.token_endpoint import obtain_token, sign_in_through
from ...pdp import PDPError
from ...runtime.flows import run
from ..console import BadInput
from ..inputs import Inputs

client_option = click.option("--client", metavar="ID", help="The client that users sign in to.")

_EXPIRY_MARGIN_SECONDS = 10


@dataclass(frozen=True, slots=True)
class UserSpec:
    """A user as a command or a table names them."""

    name: str
    client: str | None = None
    roles: tuple[str, ...] = ()
    groups: tuple[str, ...] = ()
    password: str | None = field(default=None, repr=False)


class UserTokens:
    """Obtains and caches access tokens, from the realm file or by signing in."""

    def __init__(self, inputs: Inputs, realm: Realm) -> None:
        self._pdp, self._realm = inputs.pdp, realm
        self._tokens: dict[UserSpec, tuple[str, float]] = {}
        self._passwords: dict[str, str] = {}
        self._added: dict[str, UserSpec] = {}

    def token_for(self, user: UserSpec) -> str:
        if self._pdp is not None:
            return self._from_pdp(user)
        if user.roles or user.groups:
            raise BadInput("roles and groups can be given only with --realm-file; the server knows its users")
        token, good_until = self._tokens.get(user, ("", 0.0))
        if self._realm.now() >= good_until:
            token, seconds = self._sign_in(user)
            self._tokens[user] = token, self._realm.now() + seconds - _EXPIRY_MARGIN_SECONDS
        return token

    def _from_pdp(self, user: UserSpec) -> str:
        assert self._pdp is not None
        if user.roles or user.groups:
            first = self._added.setdefault(user.name, user)
            if first is user:
                self._pdp.add_user(user.name, roles=user.roles, groups=user.groups)
            elif (first.roles, first.groups) != (user.roles, user.groups):
                raise BadInput(f"{user.name!r} was given other roles or groups before; use another name")
        try:
            return self._pdp.token(user.name, client=user.client)
        except PDPError as error:
            hint = " (to make one up, give them a role or a group)" if "no user" in str(error) else ""
            raise BadInput(f"{error}{hint}") from None

    def _sign_in(self, user: UserSpec) -> tuple[str, int]:
        realm = self._realm
        client = user.client or realm.client_id
        if user.name == f"service-account-{realm.client_id}":
            signing_in = obtain_token(realm)
        elif client == realm.client_id:
            signing_in = obtain_token(realm, user.name, self._password(user))
        else:
            signing_in = sign_in_through(realm, client, user.name, self._password(user))
        try:
            tokens = run(signing_in)
        except InvalidTokenError as error:
            is_incomplete = "not fully set up" in error.log_message
            hint = ". Set the user's e-mail, names and a lasting password" if is_incomplete else ""
            raise BadInput(f"{user.name!r} cannot sign in: {error.log_message}{hint}") from None
        except CredentialsRefusedError as error:
            if "direct access" not in error.log_message and client == realm.client_id:
                raise
            raise BadInput(
                f"users cannot sign in with a password at the client {client!r}; turn on its 'Direct access "
                "grants', or name a public client that has them with --client"
            ) from None
        return tokens.access_token, tokens.expires_in

    def _password(self, user: UserSpec) -> str:
        """Find a user's password. No option gives it, because other users can read a command line."""
        variable = "PEP_PASSWORD_" + re.sub("[^A-Z0-9]", "_", user.name.upper())
        from_environment = os.environ.get(variable) or os.environ.get("PEP_PASSWORD")
        password = user.password or self._passwords.get(user.name) or from_environment
        if not password and not sys.stdin.isatty():
            fix = f"set {variable} or PEP_PASSWORD, or use --realm-file"
            raise BadInput(f"{user.name!r} needs a password; {fix}")
        password = password or str(click.prompt(f"Password of {user.name!r}", hide_input=True, err=True))
        self._passwords[user.name] = password
        return password
