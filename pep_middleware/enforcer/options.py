"""The keywords that all three middlewares take."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any, TypedDict

from ..config.errors import ConfigError, nearest
from ..config.model import BuiltInClaims
from ..config.sources import ConfigSource
from ..keycloak.http import HttpClients, split_clients
from ..runtime.process_state import DecisionPoint
from .decision import Decision
from .request.base import Request

Config = ConfigSource | Callable[[Request], Any]


class Keywords(TypedDict, total=False):
    """Any of the functions may be async. Under asyncio, a plain one runs in a thread."""

    pdp: DecisionPoint | None
    """A `ReferencePDP` that answers in the server's place."""
    token_source: Callable[[Request], Any] | None
    """Returns the caller's token, or None, when the request's headers and cookies have none."""
    claim_providers: Mapping[str, Callable[[Any, Request], Any]] | None
    """Claim information points by name. Each gets its config block and the request."""
    on_deny: Callable[[Request, Decision], Any] | None
    """Returns the framework's response for a refusal, or None for the usual one."""
    on_decision: Callable[[Request, Decision], Any] | None
    """Told of every decision. What it returns or raises changes nothing."""
    telemetry: bool
    """Report each decision to OpenTelemetry, as a span and in metrics."""
    http_client: HttpClients | None
    """Your own httpx client, or a sync and an async one. Its TLS and proxy settings replace the config's."""


@dataclass(frozen=True, slots=True)
class Options:
    pdp: DecisionPoint | None = None
    token_source: Callable[[Request], Any] | None = None
    claim_providers: Mapping[str, Callable[[Any, Request], Any]] | None = None
    on_deny: Callable[[Request, Decision], Any] | None = None
    on_decision: Callable[[Request, Decision], Any] | None = None
    telemetry: bool = False
    http_client: HttpClients | None = None

    @classmethod
    def check(cls, keywords: Keywords, *, is_async: bool) -> "Options":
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
            if options.http_client is not None and split_clients(options.http_client)[is_async] is None:
                problems.append(f"http_client must include an httpx.{'Async' * is_async}Client here")
        except TypeError as error:
            problems.append(str(error))
        if problems:
            raise ConfigError(*problems)
        return options
