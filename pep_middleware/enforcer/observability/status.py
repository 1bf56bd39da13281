"""What an enforcer reports of itself, to a probe, to `PolicyEnforcer.status()` and to the metrics."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, NamedTuple


class Part(StrEnum):
    """What can be missing or degraded. Anyone may see these words."""

    KEYS = "keys"
    KEYCLOAK = "keycloak"
    CREDENTIALS = "credentials"
    COPY = "copy"
    SHARED_CACHE = "shared-cache"
    RECHECKS = "rechecks"


class SyncStatus(NamedTuple):
    """`age` is the seconds since the last good read began, and is infinite before the first."""

    age: float
    failures: int
    differences: int


@dataclass(frozen=True, slots=True, kw_only=True)
class Status:
    """The state of one config. Each part comes with its cause, which may name addresses and resources."""

    realm: str
    client_id: str
    waiting_for: Mapping[Part, str]
    """Empty once the worker is ready."""
    degraded: Mapping[Part, str]
    is_in_use: bool
    """Whether there was a request, a probe or a call lately. Otherwise nothing keeps the rest up to date."""
    is_breaker_open: bool
    sync: SyncStatus | None

    @property
    def copy_age(self) -> float | None:
        if self.sync is None or math.isinf(self.sync.age):
            return None
        return self.sync.age

    def as_dict(self) -> dict[str, Any]:
        return {
            "ready": not self.waiting_for,
            "waiting_for": {part.value: cause for part, cause in self.waiting_for.items()},
            "degraded": {part.value: cause for part, cause in self.degraded.items()},
            "breaker_open": self.is_breaker_open,
            "copy_age": self.copy_age,
        }
