"""What makes cached answers wrong: a change of a resource, and a logout."""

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
        """A `Resource` with the fields that the enforcer reads. It may be shared, for all that we know."""
        fields = self.name or "", self.uris, self.scopes, self.type, self.id, self.owner
        return Resource(*fields, owner_managed_access=True)


@dataclass(frozen=True, slots=True)
class Logout:
    """The end of one session if `claim` is `sid`, of a user's if `sub`, or of one token if `token`."""

    claim: str
    value: str
    at: float
