"""The keywords that all three middlewares take."""

from collections.abc import Awaitable, Callable, Collection, Mapping
from dataclasses import dataclass, fields
from typing import Any, TypeVar

from ...config.errors import ConfigError, nearest
from ...config.model import BuiltInClaims
from ...config.sources import ConfigSource
from ...keycloak.http import HttpClients, split_clients
from ...runtime.process_state import DecisionPoint
from ..decision import Decision
from ..request import Request

T = TypeVar("T")

# Each hook may be a plain or an async function.
Config = ConfigSource | Callable[[Request], ConfigSource | Awaitable[ConfigSource | None] | None]
FindToken = Callable[[Request], str | Awaitable[str | None] | None]
ClaimProvider = Callable[
    [Any, Request], Mapping[str, Collection[str]] | Awaitable[Mapping[str, Collection[str]]]
]
OnDeny = Callable[[Request, Decision], T | Awaitable[T | None] | None]
OnDecision = Callable[[Request, Decision], object]


@dataclass(frozen=True, slots=True)
class Options:
    """The keywords other than `config`. The middlewares' docstrings describe them."""

    pdp: DecisionPoint | None = None
    token_source: FindToken | None = None
    claim_providers: Mapping[str, ClaimProvider] | None = None
    on_deny: OnDeny[Any] | None = None
    on_decision: OnDecision | None = None
    telemetry: bool = False
    http_client: HttpClients | None = None

    @classmethod
    def check(cls, keywords: Mapping[str, Any], *, is_async: bool | None) -> "Options":
        """Raises `ConfigError` with every problem. `is_async` is None for what serves both kinds of code."""
        valid = ["config", *(field.name for field in fields(cls))]
        problems = [
            f"unknown keyword {name!r}; the nearest is {nearest(name, valid)!r}"
            for name in keywords
            if name not in valid
        ]
        if problems:
            raise ConfigError(*problems)
        options = cls(**keywords)
        for name in ("token_source", "on_deny", "on_decision"):
            if (hook := getattr(options, name)) is not None and not callable(hook):
                problems.append(f"{name} must be a function")
        providers = {} if options.claim_providers is None else options.claim_providers
        if not isinstance(providers, Mapping):
            problems.append("claim_providers must be a mapping from names to functions")
        elif taken := BuiltInClaims.model_fields.keys() & providers.keys():
            problems.append(f"claim_providers: {min(taken)!r} is the name of a built-in provider")
        if options.pdp is not None and not hasattr(options.pdp, "transport"):
            problems.append("pdp must be a ReferencePDP")
        try:
            clients = split_clients(options.http_client)
            if options.http_client is not None and is_async is not None and clients[is_async] is None:
                problems.append(f"http_client must include an httpx.{'Async' * is_async}Client here")
        except TypeError as error:
            problems.append(str(error))
        if problems:
            raise ConfigError(*problems)
        return options
