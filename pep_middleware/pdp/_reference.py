"""The reference decision point."""

import os
import time
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import TYPE_CHECKING, Self

from ..config.errors import ConfigError
from ..engine.document import DocumentReport, Node, no_such
from ..engine.request import PermissionRequest, merge_requests
from ._am.conditions import Environment
from ._authz.server import Server
from ._backend import Backend
from ._building import ResourceServer, add_user, as_list
from ._errors import PDPError
from ._evaluation import Evaluation
from ._exports.documents import Source, read_document
from ._exports.exports import Export, Exports, gc_paused, settings_in
from ._lookups import find_server, find_user, pushed_claims, sign_in
from ._oidc.issuer import Bearer
from ._oidc.keys import KeyRing
from ._policies.custom import PolicyType
from ._policies.providers import PolicyProviders
from ._policies.scripts import read_scripts
from ._state import State, permission_json

if TYPE_CHECKING:
    from ._transport import Transport

_Path = str | os.PathLike[str]
_Claims = Mapping[str, str | Sequence[str]]

_MAX_WARNINGS = 20


class ReferencePDP:
    """Keycloak's authorization services for one realm, in memory. For tests and development only.

    `export` is a realm export, one client, or a resource server's settings: a mapping, or the path of a JSON
    file, a YAML file or a folder. `realm` chooses one of several realms. `scripts` are folders, files or
    provider jars of JavaScript policies. `policy_types` maps further policy types to functions that take a
    `PolicyContext`. `url` is the server's public address, which only shapes `issuer`.

    Raises `ConfigError` for a bad export, with every fault. What Keycloak's import would drop is dropped with
    a `UserWarning`. All methods are safe to call from several threads.

    Example::

        pdp = ReferencePDP({"realm": "shop"})
        pdp.add_user("alice", roles=["editor"])
        api = pdp.add_resource_server("api")
        api.set_resource("Album", scopes=["view", "edit"])
        api.set_policy("Editors", "role", roles=["editor"])
        api.set_permission("Edit albums", resources=["Album"], policies=["Editors"])
        assert pdp.evaluate("alice", "Album#edit").granted
    """

    def __init__(
        self,
        export: Source | Export,
        *,
        realm: str | None = None,
        scripts: _Path | Iterable[_Path] = (),
        policy_types: Mapping[str, PolicyType] | None = None,
        url: str = "http://localhost:8080",
    ) -> None:
        places = [scripts] if isinstance(scripts, str | os.PathLike) else scripts
        self._catalog = PolicyProviders(read_scripts(places), policy_types or {})
        with gc_paused():
            self._export = (export if isinstance(export, Export) else Exports(export).choose(realm)).load()
        self._url = url.rstrip("/")
        self._keys = KeyRing()
        self._offset = 0.0
        self._backend = Backend(self, self._load())
        self._lock = self._backend.lock
        _warn(self._state.report)

    @classmethod
    def from_file(
        cls,
        path: _Path,
        *,
        realm: str | None = None,
        scripts: _Path | Iterable[_Path] = (),
        policy_types: Mapping[str, PolicyType] | None = None,
        url: str = "http://localhost:8080",
    ) -> Self:
        """Load a realm, a client or settings from a file or a folder. The keywords are the class's.

        Raises `ConfigError` if the file cannot be read or has faults.

        Example::

            pdp = ReferencePDP.from_file("realm.json")
        """
        return cls(path, realm=realm, scripts=scripts, policy_types=policy_types, url=url)

    def __repr__(self) -> str:
        return f"<ReferencePDP {self.issuer}>"

    @property
    def realm(self) -> str:
        """The realm's name."""
        return self._state.realm.name

    @property
    def issuer(self) -> str:
        """The `iss` of the realm's tokens. As with a fixed host name in Keycloak, no request changes it."""
        return self._state.issuer.url

    @cached_property
    def transport(self) -> "Transport":
        """An httpx transport, sync and async, that serves Keycloak's paths on any host."""
        from ._transport import Transport  # HTTP is a third of the start-up, and `evaluate` needs none.

        return Transport(self._backend.answer)

    @property
    def evaluations(self) -> tuple[Evaluation, ...]:
        """The latest 100 evaluations, oldest first, including those that came through the transport."""
        with self._lock:
            return tuple(self._state.evaluations)

    def token(
        self, username: str, *, client: str | None = None, scope: str | None = None, acr: str | None = None
    ) -> str:
        """Return a signed access token, as if the user had signed in to `client`. No password is needed.

        The default client is the first that allows the password grant. `scope` is the OAuth `scope`
        parameter. With `acr`, the user has just signed in at that level in a browser, as step-up demands.
        Raises `PDPError` for an unknown or disabled user or client, or an unknown scope.

        Example::

            headers = {"Authorization": f"Bearer {pdp.token('alice')}"}
        """
        with self._lock:
            claims = sign_in(self._state, username, client, scope, keep_session=True).claims
            return self._keys.sign(
                claims if acr is None else claims | {"acr": acr, "auth_time": claims["iat"]}
            )

    def evaluate(
        self,
        username: str,
        *permissions: str,
        claims: _Claims | None = None,
        audience: str | None = None,
        client: str | None = None,
        scope: str | None = None,
    ) -> Evaluation:
        """Decide `permissions`, each like `"Album#view,edit"`. With none, decide all that the user could get.

        `claims` are pushed claims. `audience` names the resource server, if the realm has several. `client`
        and `scope` are as for `token`. A denial is returned as a value. Raises `PDPError` for an unknown
        name, or a policy that cannot be evaluated.

        Example::

            assert pdp.evaluate("bob", "Album#view").granted
            print(pdp.evaluate("bob", "Admin"))  # The tree of votes.
        """
        with self._lock:
            bearer = sign_in(self._state, username, client, scope, keep_session=False)
            return self._evaluate(find_server(self._state, audience), bearer, permissions, claims)

    def rpt(
        self,
        username: str,
        *permissions: str,
        claims: _Claims | None = None,
        audience: str | None = None,
        client: str | None = None,
        scope: str | None = None,
    ) -> str:
        """Return a signed RPT (requesting party token) with what `evaluate` grants for the same arguments.

        Raises `PDPError` where `evaluate` does, and also if nothing is granted, with the tree of votes.

        Example::

            headers = {"Authorization": f"Bearer {pdp.rpt('bob', 'Album#view')}"}
        """
        with self._lock:
            server = find_server(self._state, audience)
            bearer = sign_in(self._state, username, client, scope, keep_session=True)
            evaluation = self._evaluate(server, bearer, permissions, claims)
            if not evaluation.granted:
                raise PDPError(f"nothing is granted, so there is no RPT\n{evaluation}")
            granted = [permission_json(permission) for permission in evaluation.permissions]
            return str(self._state.issue_rpt(server, bearer, granted)["access_token"])

    def logout(self, username: str) -> None:
        """End the user's sessions. Their tokens keep a valid signature, but the server refuses them.

        Raises `PDPError` for an unknown user.
        """
        with self._lock:
            self._state.issuer.end_sessions_of(find_user(self._state, username))

    def now(self) -> float:
        """Return the running clock of tokens and time policies, in seconds since the epoch."""
        return time.time() + self._offset

    def advance(self, seconds: float) -> None:
        """Move the clock by `seconds`, which may be negative.

        Raises `ValueError` if the time would leave the years 1970 to 6000.
        """
        if not 0 <= self.now() + seconds < 2**37:
            raise ValueError("seconds must be a number that keeps the clock between the years 1970 and 6000")
        with self._lock:
            self._offset += seconds

    def rotate_keys(self, *, keep_old: bool = True) -> None:
        """Sign with a new key from now on. Unless `keep_old`, earlier keys and their tokens are withdrawn."""
        with self._lock:
            self._keys.rotate(keep_old)

    @contextmanager
    def outage(self) -> Iterator[None]:
        """Simulate an outage: within the `with` block, the transport raises `httpx.ConnectError`."""
        with self._lock:
            self._backend.outages += 1
        try:
            yield
        finally:
            with self._lock:
                self._backend.outages -= 1

    def reset(self) -> None:
        """Return to the export as it was loaded: no changes or sessions, the first key, the real time."""
        with self._lock:
            # Most tests change nothing, and a large realm is slow to load again.
            if self._state.is_as_loaded():
                self._state.forget_activity()
            else:
                self._backend.state = self._load()
            self._offset = 0.0
            self._keys.reset()

    def add_user(
        self,
        username: str,
        *,
        roles: Iterable[str] = (),
        groups: Iterable[str] = (),
        attributes: _Claims | None = None,
        password: str | None = None,
    ) -> None:
        """Add a user, who also gets the realm's default roles and groups.

        Roles are `"name"` or `"client/name"`, and groups are paths. Missing ones are created, unless the
        export lists its roles. Raises `ConfigError` for a missing one then, and for a username that is taken.

        Example::

            pdp.add_user("zoe", roles=["editor"], groups=["/staff"], attributes={"team": "a"})
        """
        draft = {"username": username, "roles": as_list(roles), "groups": as_list(groups)}
        with self._lock:
            add_user(self._state.realm, Node({**draft, "attributes": attributes or {}}), password)

    def add_resource_server(
        self, client_id: str, *, secret: str | None = None, settings: Source | None = None
    ) -> ResourceServer:
        """Switch on authorization for a client, which is created if need be, and return its resource server.

        `settings` are exported authorization settings, as a mapping or a path. With no `secret`, a new client
        accepts any. Raises `ConfigError` if the resource server exists already, or the settings have faults.
        """
        with self._lock:
            if client_id in self._state.servers:
                raise ConfigError(f"the resource server {client_id!r} exists already")
            if not client_id:
                raise ConfigError("client_id is empty")
            document = read_document(settings or {})
            self._state.add_server(client_id, secret, settings_in(document))
            _warn(document.origin.report)
            return self.resource_server(client_id)

    def resource_server(self, client_id: str | None = None) -> ResourceServer:
        """Return a resource server, to change its resources, policies and permissions.

        `client_id` is needed only if the realm has several. Raises `PDPError` unless exactly one fits.
        """
        with self._lock:
            server = find_server(self._state, client_id)
            return ResourceServer(server.client.client_id, self._backend.changing)

    def import_am(self, definitions: Source) -> None:
        """Add ForgeRock AM's `resourcetypes`, `applications` and `policies`, or replace those of the same
        names.

        `definitions` is what a realm file holds under `am`, as a mapping or a path. A bad change raises
        `ConfigError` and changes nothing.
        """
        document = read_document(definitions)
        with self._lock:
            self._state.am = self._state.am.with_document(document)
        _warn(document.origin.report)

    def evaluate_am(
        self,
        username: str,
        resource: str,
        *,
        application: str,
        claims: _Claims | None = None,
        client: str | None = None,
    ) -> dict[str, bool]:
        """Return the actions that the AM policy set `application` allows or denies on the URL `resource`.

        An action that no policy decides is left out. Raises `PDPError` for an unknown user or policy set.
        """
        with self._lock:
            state = self._state
            if application not in state.am.sets:
                raise PDPError(no_such("policy set", application, state.am.sets))
            subject = {**pushed_claims(claims or {}), "sub": find_user(state, username).username}
            return state.am.actions(application, resource, Environment(self.now(), client or "", subject))

    def _load(self) -> State:
        with gc_paused():
            return State(self._export, self._catalog, self._url, self._keys, self.now)

    @property
    def _state(self) -> State:
        return self._backend.state

    def _evaluate(
        self, server: Server, bearer: Bearer, permissions: Iterable[str], claims: _Claims | None
    ) -> Evaluation:
        caller = self._state.caller(server, bearer, pushed_claims(claims or {}))
        evaluation, result = caller.evaluate(merge_requests(map(PermissionRequest.parse, permissions)))
        self._state.record(evaluation, result)
        return evaluation


def _warn(report: DocumentReport) -> None:
    lines = list(dict.fromkeys(map(str, report.warnings)))
    if (more := len(lines) - _MAX_WARNINGS) > 1:
        lines[_MAX_WARNINGS:] = [f"{more} more warnings; `pep-middleware check --realm-file` lists all"]
    for line in lines:
        warnings.warn(line, stacklevel=3)
