"""What the client tells the enforcer about a resource that it has created, updated or deleted."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class ResourceChange:
    """One resource as it is after a change. A deleted resource has only its `id`."""

    id: str
    name: str | None = None
    uris: tuple[str, ...] = ()
    type: str | None = None
