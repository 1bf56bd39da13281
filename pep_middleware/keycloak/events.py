"""What the client tells the enforcer about a resource that it has created, updated or deleted."""

from dataclasses import dataclass

from .values import Resource
from .wire import as_list


@dataclass(frozen=True, slots=True)
class ResourceChange:
    """One resource as it is after a change. A deleted resource has only its `id`."""

    id: str
    name: str | None = None
    uris: tuple[str, ...] = ()
    type: str | None = None
    scopes: tuple[str, ...] = ()
    owner: str | None = None

    @classmethod
    def to(cls, resource: Resource) -> "ResourceChange":
        uris, scopes = tuple(as_list(resource.uris)), tuple(as_list(resource.scopes))
        return cls(resource.id, resource.name, uris, resource.type, scopes, resource.owner)

    def as_resource(self) -> Resource:
        """As much of the resource as the enforcer reads."""
        return Resource(self.name or "", self.uris, self.scopes, self.type, self.id, self.owner)
