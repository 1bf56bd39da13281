"""Tokens for the users that a command names."""

import os
import re
import sys
from dataclasses import dataclass, field

import click

from ...keycloak.errors import CredentialsRefusedError, InvalidTokenError
from ...keycloak.realm import Realm
from ...keycloak.token_endpoint import obtain_token, sign_in_through
from ...runtime.flows import run
from ..console import BadInput
from ..subject import Subject

client_option = click.option("--client", metavar="ID", help="The client that users sign in to.")

_SPARE_SECONDS = 10


@dataclass(frozen=True, slots=True)
class Caller:
    name: str
    client: str | None = None
    roles: tuple[str, ...] = ()
    groups: tuple[str, ...] = ()
    password: str | None = field(default=None, repr=False)


class Callers:
    def __init__(self, subject: Subject, realm: Realm) -> None:
        self._pdp, self._realm = subject.pdp, realm
        self._tokens: dict[Caller, tuple[str, float]] = {}
        self._passwords: dict[str, str] = {}
        self._added: dict[str, Caller] = {}

    def token_for(self, caller: Caller) -> str:
        if self._pdp is not None:
            return self._from_pdp(caller)
        if caller.roles or caller.groups:
            raise BadInput("roles and groups can be given only with --realm-file; the server knows its users")
        token, good_until = self._tokens.get(caller, ("", 0.0))
        if self._realm.now() >= good_until:
            token, seconds = self._sign_in(caller)
            self._tokens[caller] = token, self._realm.now() + seconds - _SPARE_SECONDS
        return token

    def _from_pdp(self, caller: Caller) -> str:
        from ...pdp import PDPError

        assert self._pdp is not None
        if caller.roles or caller.groups:
            first = self._added.setdefault(caller.name, caller)
            if first is caller:
                self._pdp.add_user(caller.name, roles=caller.roles, groups=caller.groups)
            elif (first.roles, first.groups) != (caller.roles, caller.groups):
                raise BadInput(f"{caller.name!r} was given other roles or groups before; use another name")
        try:
            return self._pdp.token(caller.name, client=caller.client)
        except PDPError as error:
            hint = " (to make one up, give them a role or a group)" if "no user" in str(error) else ""
            raise BadInput(f"{error}{hint}") from None

    def _sign_in(self, caller: Caller) -> tuple[str, int]:
        realm = self._realm
        client = caller.client or realm.client_id
        if caller.name == f"service-account-{realm.client_id}":
            signing_in = obtain_token(realm)
        elif client == realm.client_id:
            signing_in = obtain_token(realm, caller.name, self._password(caller))
        else:
            signing_in = sign_in_through(realm, client, caller.name, self._password(caller))
        try:
            tokens = run(signing_in)
        except InvalidTokenError as error:
            hint = ". Set the user's e-mail, names and a lasting password" * (
                "not fully set up" in str(error)
            )
            raise BadInput(f"{caller.name!r} cannot sign in: {error}{hint}") from None
        except CredentialsRefusedError as error:
            if "direct access" not in str(error) and client == realm.client_id:
                raise
            raise BadInput(
                f"users cannot sign in with a password at the client {client!r}; turn on its 'Direct access "
                "grants', or name a public client that has them with --client"
            ) from None
        return tokens.access_token, tokens.expires_in

    def _password(self, caller: Caller) -> str:
        """Never from an argument, which other users of the machine can read."""
        variable = "PEP_PASSWORD_" + re.sub("[^A-Z0-9]", "_", caller.name.upper())
        password = (
            caller.password
            or self._passwords.get(caller.name)
            or os.environ.get(variable)
            or os.environ.get("PEP_PASSWORD")
        )
        if not password and not sys.stdin.isatty():
            raise BadInput(
                f"{caller.name!r} needs a password; set {variable} or PEP_PASSWORD, or use --realm-file"
            )
        self._passwords[caller.name] = password or click.prompt(
            f"Password of {caller.name!r}", hide_input=True, err=True
        )
        return self._passwords[caller.name]
