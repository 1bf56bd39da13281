"""One running realm: its directory, resource servers and sessions. Callers hold the decision point's lock."""

import copy
from collections import deque
from collections.abc import Callable
from typing import Any
from urllib.parse import quote

from ..engine.document import DocumentReport, Node, without_none
from ..engine.request import Attributes
from ..engine.results import Permission, Result
from ._am.store import PolicyStore
from ._authz.caller import Caller
from ._authz.server import Server
from ._authz.settings import read_settings
from ._errors import Refusal
from ._evaluation import Evaluation
from ._exports.exports import Export
from ._oidc.codes import Codes
from ._oidc.issuer import Bearer, Issuer
from ._oidc.keys import KeyRing
from ._oidc.login import Login
from ._oidc.mappers import audiences, review_mappers
from ._policies.providers import PolicyProviders
from ._realm.clients import add_service_account, allow_protection, is_resource_server, read_client
from ._realm.implied import add_referenced_entities, ensure_client
from ._realm.loading import read_realm
from ._realm.model import Client, Realm

KEPT_EVALUATIONS = 100


class State:
    """Everything that a reset returns to the export: the realm, its resource servers and its sessions."""

    def __init__(
        self, export: Export, providers: PolicyProviders, url: str, keys: KeyRing, now: Callable[[], float]
    ) -> None:
        self.providers = providers
        self.url = url
        self._now = now
        self.servers: dict[str, Server] = {}  # By client id.
        self.added_servers: set[str] = set()  # Those that the realm's export does not define.
        self._resource_ids: set[str] = set()  # Of the export's resource servers so far.
        self.report = DocumentReport(is_import=True, warnings=list(export.root.origin.report.warnings))
        root = export.root.reporting_to(self.report)
        realm_export = (
            root if export.kind == "realm" else root.holding({"realm": export.name, "enabled": True})
        )
        users = [listed.reporting_to(self.report) for listed in export.users]
        self.realm = read_realm(realm_export, users, self._read_server)
        if export.kind == "client":
            self._add_lone_client(root)
        elif export.kind == "settings":
            self.add_server(export.client_id, None, root)
        review_mappers(self.realm, realm_export)
        self.issuer = Issuer(
            self.realm, f"{url}/realms/{quote(self.realm.name, safe='', errors='replace')}", keys, now
        )
        self.codes = Codes(self.issuer, self.realm.code_lifespan)
        self.evaluations: deque[Evaluation] = deque(maxlen=KEPT_EVALUATIONS)
        # The ids of client assertions, each with its expiry.
        self.spent_assertions: dict[str, float] = {}
        self.am = PolicyStore().with_document(root["am"])
        root.raise_faults()
        self._as_loaded = self._version()

    def _read_server(self, realm: Realm, client: Client, settings: Node) -> None:
        server = self.servers[client.client_id] = Server(realm, client, self.providers, self._now)
        read_settings(server, settings)
        if not self._resource_ids.isdisjoint(server.resources):
            settings["resources"].warn_of_refusal(
                "one has the _id of another client's resource; remove the ids"
            )
        self._resource_ids.update(server.resources)

    def _add_lone_client(self, node: Node) -> None:
        if not is_resource_server(node):
            node.fault("this client is no resource server: it has no authorizationSettings")
        self.add_server(read_client(self.realm, node).client_id, None, node["authorizationSettings"])

    def is_as_loaded(self) -> bool:
        return self._version() == self._as_loaded

    def forget_activity(self) -> None:
        self.issuer.end_all_sessions()
        self.evaluations.clear()
        self.spent_assertions.clear()

    def _version(self) -> tuple[int, ...]:
        """Return counters that differ after any change. The directory changes only by additions."""
        changes = (server.changes + server.sharing.changes for server in self.servers.values())
        return len(self.realm.users), self.am.changes, *changes

    def add_server(self, client_id: str, secret: str | None, settings: Node) -> None:
        """Switch on authorization for a client, which is made if need be. Bad settings change nothing."""

        def build(realm: Realm) -> Server:
            client = ensure_client(realm, client_id)
            client.secret, client.public, client.bearer_only = secret or client.secret, False, False
            client.direct_grants = True
            if add_service_account(realm, client, Node({"serviceAccountsEnabled": True})):
                allow_protection(realm, client)
            add_referenced_entities(realm, settings)
            server = Server(realm, client, self.providers, self._now)
            read_settings(server, settings)
            settings.raise_faults()
            return server

        if settings.value:
            build(copy.deepcopy(self.realm))
        self.servers[client_id] = build(self.realm)
        self.added_servers.add(client_id)

    def caller(self, server: Server, bearer: Bearer, claims: Attributes | None = None) -> Caller:
        return Caller(server, bearer, self.issuer.now(), claims or {})

    def record(self, evaluation: Evaluation, result: Result) -> None:
        """Keep an evaluation for `ReferencePDP.evaluations`. Raise `Refusal` if a policy failed in it."""
        self.evaluations.append(evaluation)
        if result.failure:
            raise Refusal(500, "server_error", evaluation.error) from result.failure.__cause__

    def issue_rpt(self, server: Server, bearer: Bearer, permissions: list[dict[str, Any]]) -> dict[str, Any]:
        session = bearer.session
        login = Login.of(bearer.user, server.client, session.scopes.get(server.client, "") if session else "")
        claims = self.rpt_claims(login, bearer, permissions)
        response = self.issuer.respond(claims, login, session, id_token=False)
        return {key: value for key, value in response.items() if key not in ("scope", "session_state")}

    def rpt_claims(self, login: Login, bearer: Bearer, permissions: list[dict[str, Any]]) -> dict[str, Any]:
        """Return an RPT's claims. `login` is to the resource server, whose mappers shape the token."""
        claims = self.issuer.access_claims(login, bearer.session, bearer.client)
        claims["authorization"] = {"permissions": permissions}
        if login.client.client_id not in audiences(claims):
            claims["aud"] = login.client.client_id
        return claims


def permission_json(permission: Permission, with_name: bool = True) -> dict[str, Any]:
    return without_none(
        {
            "scopes": sorted(permission.scopes) or None,
            "claims": {name: list(values) for name, values in permission.claims.items()} or None,
            "rsid": permission.resource_id,
            "rsname": permission.resource_name if with_name else None,
        }
    )
