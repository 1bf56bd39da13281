"""The blocking Authorization Client. Each method runs one flow of `keycloak/`."""

from collections.abc import Iterable, Mapping
from typing import Self

import httpx

from ..config.loading import load
from ..config.sources import DEFAULT_FILE, ConfigSource
from ..keycloak import protection, token_endpoint
from ..keycloak.realm import Realm
from ..keycloak.values import Introspection, Permission, Resource, Share, Tokens, UmaPolicy
from ..keycloak.wire import Claims
from ..runtime.flows import run
from ..runtime.process_state import DecisionPoint
from .internal import BaseClient


class AuthzClient(BaseClient):
    """Keycloak's Authorization Client. Its calls block, and threads can share one client.

    The client calls the token endpoint and the Protection API as the resource server that the config names,
    and obtains and renews its own token. A Protection API call that is given `token=` acts as that user.

    - `config`: the enforcer's config, as a file name, a mapping or a list of those.
    - `pdp`: a `ReferencePDP` that answers in the server's place.
    - `http_client`: your own `httpx.Client`, whose TLS and proxy settings replace the config's.

    Building a client makes no call, and raises `ConfigError` for a bad config. Every call can raise
    `ServerUnavailableError` and `CredentialsRefusedError`. A call with `token=` can also raise
    `InvalidTokenError` and `AccessDeniedError`.

        with AuthzClient("keycloak.json") as client:
            permissions = client.entitlements(access_token)
    """

    def __init__(
        self,
        config: ConfigSource = DEFAULT_FILE,
        *,
        pdp: DecisionPoint | None = None,
        http_client: httpx.Client | None = None,
    ) -> None:
        if isinstance(http_client, httpx.AsyncClient):
            raise TypeError("AuthzClient needs an httpx.Client; use AsyncAuthzClient")
        super().__init__(Realm(load(config), pdp, http_client))

    def obtain_token(
        self, username: str | None = None, password: str | None = None, *, scope: str | None = None
    ) -> Tokens:
        """Sign a user in with the password grant or, with no `username`, the client's service account.

        `scope` is a list of OAuth scopes with spaces between them. Raises `InvalidTokenError` if the
        username or the password is wrong, and `ValueError` for a password with no username.

            tokens = client.obtain_token("alice", "alice")
        """
        return run(token_endpoint.obtain_token(self._realm, username, password, scope))

    def refresh(self, refresh_token: str) -> Tokens:
        """Exchange a refresh token that was issued to this client for new tokens.

        A refreshed RPT keeps its permissions without a new evaluation. Raises `InvalidTokenError` if the
        refresh token is wrong, expired or logged out.
        """
        return run(token_endpoint.refresh(self._realm, refresh_token))

    def authorize(
        self,
        token: str,
        permissions: Iterable[str] = (),
        *,
        ticket: str | None = None,
        claims: Claims | None = None,
        rpt: str | None = None,
        audience: str | None = None,
        submit_request: bool | None = None,
        limit: int | None = None,
    ) -> Tokens:
        """Obtain an RPT, a token that lists granted permissions, for the holder of the access `token`.

        The RPT is the result's `access_token`. It holds only the granted parts of the request.

        - `permissions`: items such as `"Album"`, `"Album#view,edit"` or `"#view"`. With no items and no
          ticket, the request is for everything.
        - `ticket`: a UMA permission ticket, from `create_ticket` or from a resource server's 401.
        - `claims`: lists of strings by name, which are pushed to the policies.
        - `rpt`: an earlier RPT, whose permissions are added.
        - `audience`: the client id of another resource server.
        - `submit_request`: whether a denied ticket leaves a request for the resource's owner. By default
          it does.
        - `limit`: the most permissions that the RPT may hold.

        Raises `AccessDeniedError` if nothing is granted, and `InvalidTokenError` if `token`, `ticket` or
        `rpt` is wrong or expired. Raises `ValueError` if `token` is itself an RPT, or if `permissions`,
        `ticket` or `rpt` is over 4,000 characters, which Keycloak would ignore.

            tokens = client.authorize(access_token, ["Album#view"])
            headers = {"Authorization": f"Bearer {tokens.access_token}"}
        """
        flow = token_endpoint.authorize(
            self._realm, token, permissions, ticket, claims, rpt, audience, submit_request, limit
        )
        return run(flow)

    def entitlements(
        self, token: str, permissions: Iterable[str] = (), *, claims: Claims | None = None
    ) -> list[Permission]:
        """List the permissions that the policies grant to the holder of `token`, an access token or an RPT.

        `permissions` and `claims` are as in `authorize`, but any number of permissions may be asked for.
        Only the granted parts come back, so check their resources and scopes. A denial is an empty list.

        Raises `InvalidTokenError` if `token` is wrong, expired or logged out, and `KeycloakError` with
        status 400 if the first item names a resource or a scope that does not exist.

            granted = client.entitlements(access_token, ["Album#view,edit"])
            may_edit = any("edit" in permission.scopes for permission in granted)
        """
        return run(token_endpoint.entitlements(self._realm, token, permissions, claims=claims))

    def introspect(self, token: str) -> Introspection:
        """Ask the server whether a token is active, and which permissions it holds if it is an RPT.

        A bad token raises nothing: the result is falsy. Keycloak also calls a token inactive if its `aud`
        lacks this client. Raises `CredentialsRefusedError` if this client may not introspect.

            if result := client.introspect(rpt):
                print(result.permissions)
        """
        return run(token_endpoint.introspect(self._realm, token))

    def create_resource(self, resource: Resource, *, token: str | None = None) -> Resource:
        """Register a resource, and return it with the `id` that the server gave it.

        Since Keycloak 26.6.2 the caller owns the resource, so pass a user's `token` to create that user's
        resource. Raises `KeycloakError` if the server ignores `resource.owner`, and keeps no resource then.
        The error has status 409 if the owner already has a resource of that name.

            photo = client.create_resource(Resource("Photo 7", uris=("/photos/7",), scopes=("view",)))
        """
        return run(protection.create_resource(self._realm, resource, token))

    def get_resource(self, resource_id: str, *, token: str | None = None) -> Resource:
        """Read one resource. Raises `KeycloakError` with status 404 if no resource has that id."""
        return run(protection.get_resource(self._realm, resource_id, token))

    def update_resource(self, resource: Resource, *, token: str | None = None) -> None:
        """Replace the resource that has `resource.id`.

        Every field is replaced, so start from the resource as it was read. Raises `KeycloakError` with
        status 404 if no resource has that id, and `ValueError` if the id is empty.

            client.update_resource(dataclasses.replace(photo, type="urn:photo"))
        """
        run(protection.update_resource(self._realm, resource, token))

    def delete_resource(self, resource_id: str, *, token: str | None = None) -> None:
        """Delete a resource, with its shares and permissions.

        Raises `KeycloakError` with status 404 if no resource has that id.
        """
        run(protection.delete_resource(self._realm, resource_id, token))

    def find_resources(
        self,
        *,
        name: str | None = None,
        exact_name: bool = True,
        uri: str | None = None,
        matching_uri: bool = False,
        owner: str | None = None,
        type: str | None = None,
        scope: str | None = None,
        first: int = 0,
        limit: int | None = None,
        token: str | None = None,
    ) -> list[Resource]:
        """List the resources that match every filter given, reading all pages.

        - `name`: the whole name, in any letter case. With `exact_name=False`, a part of the name.
        - `uri`: a registered URI, in any letter case. With `matching_uri=True` and no such URI, the one
          pattern that Keycloak picks for this percent-encoded path.
        - `owner`: a user or a client, by name or id.
        - `type`, `scope`: a part of the type, or of a scope's name.
        - `first`, `limit`: how many resources to skip, and the most to return.

        Raises `ValueError` for an empty filter, with which Keycloak would list everything, and for a
        negative `first` or `limit`.

            photos = client.find_resources(type="urn:photo", owner="alice")
        """
        flow = protection.find_resources(
            self._realm, name, exact_name, uri, matching_uri, owner, type, scope, first, limit, token
        )
        return run(flow)

    def create_ticket(self, permissions: Mapping[str, Iterable[str]], *, claims: Claims | None = None) -> str:
        """Create a UMA permission ticket, which `authorize` exchanges for an RPT.

        `permissions` gives the scopes by resource id. `claims` reach the policies when the ticket is
        exchanged. Raises `KeycloakError` with status 400 for an unknown resource or scope.

            ticket = client.create_ticket({photo.id: ["view"]})
        """
        return run(protection.create_ticket(self._realm, permissions, claims))

    def create_share(
        self, resource_id: str, requester: str, scope: str, *, token: str, granted: bool = True
    ) -> Share:
        """Give the user named `requester` one scope of a resource. `token` is the owner's.

        With `granted=False` the share is a request that waits for approval. Raises `AccessDeniedError` if
        the user of `token` does not own the resource, and `KeycloakError` with status 400 for an unknown
        resource, user or scope, or if the share exists already.

            share = client.create_share(diary.id, "bob", "read", token=owner_token)
        """
        return run(protection.create_share(self._realm, resource_id, requester, scope, token, granted))

    def find_shares(
        self,
        *,
        resource_id: str | None = None,
        scope: str | None = None,
        owner: str | None = None,
        requester: str | None = None,
        granted: bool | None = None,
        first: int = 0,
        limit: int | None = None,
        token: str | None = None,
    ) -> list[Share]:
        """List the shares that match every filter given, reading all pages.

        `granted=False` gives the requests that wait for an owner. Raises `ValueError` for an empty filter,
        and for a negative `first` or `limit`.

            waiting = client.find_shares(resource_id=diary.id, granted=False)
        """
        flow = protection.find_shares(
            self._realm, resource_id, scope, owner, requester, granted, first, limit, token
        )
        return run(flow)

    def approve_share(self, share: Share, *, token: str | None = None) -> None:
        """Grant a waiting request, as `find_shares` returned it.

        Raises `AccessDeniedError` if the user of `token` does not own the resource, and `KeycloakError` if
        the request no longer exists.
        """
        run(protection.approve_share(self._realm, share, token))

    def delete_share(self, share_id: str, *, token: str | None = None) -> None:
        """Revoke a share, or turn down a request. Raises `KeycloakError` if no share has that id."""
        run(protection.delete_share(self._realm, share_id, token))

    def create_policy(self, resource_id: str, policy: UmaPolicy, *, token: str) -> UmaPolicy:
        """Put an owner's policy on a resource, and return the policy with its `id`. `token` is the owner's.

        Raises `KeycloakError` with status 400 if the resource is another owner's or lacks one of the
        scopes, and with status 409 if the policy's name is taken.

            policy = UmaPolicy("Editors may read", scopes=("read",), roles=("editor",))
            policy = client.create_policy(diary.id, policy, token=owner_token)
        """
        return run(protection.create_policy(self._realm, resource_id, policy, token))

    def find_policies(
        self,
        *,
        token: str,
        name: str | None = None,
        resource_id: str | None = None,
        scope: str | None = None,
        first: int = 0,
        limit: int | None = None,
    ) -> list[UmaPolicy]:
        """List the policies of the user of `token` that match every filter given, reading all pages.

        `name` matches a part of the name. Raises `ValueError` for an empty filter, and for a negative
        `first` or `limit`.
        """
        return run(protection.find_policies(self._realm, token, name, resource_id, scope, first, limit))

    def update_policy(self, policy: UmaPolicy, *, token: str) -> None:
        """Replace the policy that has `policy.id`. `token` is the owner's.

        Raises `ValueError` if the policy keeps none of its kinds of rule (users, roles, groups, clients or
        condition), because Keycloak would delete it. Raises `KeycloakError` if the owner has no such policy.
        """
        run(protection.update_policy(self._realm, policy, token))

    def delete_policy(self, policy_id: str, *, token: str) -> None:
        """Delete a policy. `token` is the owner's. Raises `KeycloakError` if the owner has no such policy."""
        run(protection.delete_policy(self._realm, policy_id, token))

    def close(self) -> None:
        """Close the connections. A later call opens new ones."""
        self._realm.transport.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
