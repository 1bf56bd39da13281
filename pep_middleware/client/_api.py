"""The two faces of the client. Each method is a flow with a driver put round it."""

import functools
import inspect
from collections.abc import Callable, Coroutine
from typing import Any, Concatenate, ParamSpec, Self, TypeVar

import httpx

from ..config.loading import load
from ..config.sources import DEFAULT_FILE, ConfigSource
from ..keycloak import protection, token_endpoint
from ..keycloak.realm import Realm
from ..runtime.flows import Flow, run, run_async
from ..runtime.process_state import DecisionPoint
from .internal import BaseClient

P = ParamSpec("P")
T = TypeVar("T")


def _blocking(flow: Callable[Concatenate[Realm, P], Flow[T]]) -> Callable[Concatenate[BaseClient, P], T]:
    def method(self: BaseClient, /, *args: P.args, **kwargs: P.kwargs) -> T:
        return run(flow(self._realm, *args, **kwargs))

    _describe(method, flow)
    return method


def _awaitable(
    flow: Callable[Concatenate[Realm, P], Flow[T]],
) -> Callable[Concatenate[BaseClient, P], Coroutine[Any, Any, T]]:
    async def method(self: BaseClient, /, *args: P.args, **kwargs: P.kwargs) -> T:
        return await run_async(flow(self._realm, *args, **kwargs))

    _describe(method, flow)
    return method


def _describe(method: Any, flow: Any) -> None:
    """Make `help()` show the flow's name, text and parameters, and the value that it ends with."""
    functools.update_wrapper(method, flow)
    signature = inspect.signature(flow)
    method.__signature__ = signature.replace(return_annotation=signature.return_annotation.__args__[-1])


class AuthzClient(BaseClient):
    """Keycloak's Authorization Client API. Safe to share between threads; it renews its own token."""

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

    obtain_token = _blocking(token_endpoint.obtain_token)
    refresh = _blocking(token_endpoint.refresh)
    authorize = _blocking(token_endpoint.authorize)
    entitlements = _blocking(token_endpoint.entitlements)
    introspect = _blocking(token_endpoint.introspect)
    create_resource = _blocking(protection.create_resource)
    get_resource = _blocking(protection.get_resource)
    update_resource = _blocking(protection.update_resource)
    delete_resource = _blocking(protection.delete_resource)
    find_resources = _blocking(protection.find_resources)
    create_ticket = _blocking(protection.create_ticket)
    create_share = _blocking(protection.create_share)
    find_shares = _blocking(protection.find_shares)
    approve_share = _blocking(protection.approve_share)
    delete_share = _blocking(protection.delete_share)
    create_policy = _blocking(protection.create_policy)
    find_policies = _blocking(protection.find_policies)
    update_policy = _blocking(protection.update_policy)
    delete_policy = _blocking(protection.delete_policy)

    def close(self) -> None:
        """Close the connections. A later call opens new ones."""
        self._realm.channel.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


class AsyncAuthzClient(BaseClient):
    """`AuthzClient` for asyncio and Trio."""

    def __init__(
        self,
        config: ConfigSource = DEFAULT_FILE,
        *,
        pdp: DecisionPoint | None = None,
        http_client: httpx.AsyncClient | None = None,
    ) -> None:
        if isinstance(http_client, httpx.Client):
            raise TypeError("AsyncAuthzClient needs an httpx.AsyncClient; use AuthzClient")
        super().__init__(Realm(load(config), pdp, http_client))

    obtain_token = _awaitable(token_endpoint.obtain_token)
    refresh = _awaitable(token_endpoint.refresh)
    authorize = _awaitable(token_endpoint.authorize)
    entitlements = _awaitable(token_endpoint.entitlements)
    introspect = _awaitable(token_endpoint.introspect)
    create_resource = _awaitable(protection.create_resource)
    get_resource = _awaitable(protection.get_resource)
    update_resource = _awaitable(protection.update_resource)
    delete_resource = _awaitable(protection.delete_resource)
    find_resources = _awaitable(protection.find_resources)
    create_ticket = _awaitable(protection.create_ticket)
    create_share = _awaitable(protection.create_share)
    find_shares = _awaitable(protection.find_shares)
    approve_share = _awaitable(protection.approve_share)
    delete_share = _awaitable(protection.delete_share)
    create_policy = _awaitable(protection.create_policy)
    find_policies = _awaitable(protection.find_policies)
    update_policy = _awaitable(protection.update_policy)
    delete_policy = _awaitable(protection.delete_policy)

    async def aclose(self) -> None:
        """Close this event loop's connections. A later call opens new ones."""
        await self._realm.channel.close_async()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.aclose()
