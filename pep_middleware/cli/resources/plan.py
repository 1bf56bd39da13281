"""The plan of `push`: what to add to the server so that it has a file's resources."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from ...keycloak.values import Resource
from .widening import ExistingResources, Patterns, patterns_of

_WIDENING_KEYS = ("scopes", "uris", "attributes")


@dataclass(frozen=True, slots=True)
class Change:
    """A resource to create, or to add to."""

    wanted: Resource
    present: Resource | None
    """The server's resource of that name, if it has one."""
    widenings: tuple[str, ...] = ()
    """How a resource to create can widen others."""

    @property
    def needs_yes(self) -> bool:
        """Whether it can let someone do more with a resource that exists, or at its paths."""
        if self.present is None:
            return bool(self.widenings)
        return not self.additions.keys().isdisjoint(_WIDENING_KEYS)

    @property
    def action(self) -> str:
        return "update" if self.present else "create"

    @property
    def result(self) -> Resource:
        """The resource to send. It keeps all that the server's has, but for the two labels."""
        wanted, present = self.wanted, self.present
        if present is None:
            return wanted
        return replace(
            present,
            uris=tuple(dict.fromkeys(present.uris + wanted.uris)),
            scopes=tuple(dict.fromkeys(present.scopes + wanted.scopes)),
            attributes={**wanted.attributes, **present.attributes},
            display_name=wanted.display_name or present.display_name,
            icon_uri=wanted.icon_uri or present.icon_uri,
        )

    @property
    def additions(self) -> dict[str, list[str]]:
        """What is new, by Keycloak's keys. Of attributes only the names, since a value may be a secret."""
        before, after = _fields(self.present or Resource("")), _fields(self.result)
        new = {key: [each for each in after[key] if each not in before[key]] for key in after}
        return {key: values for key, values in new.items() if values}

    def effects(self) -> Iterator[str]:
        """How permissions that exist already would come to grant more."""
        new = self.additions
        if self.present is None:
            kinds = [kind for kind, key in (("its type", "type"), ("its scopes", "scopes")) if key in new]
            if kinds:
                yield f"any permission on {' or on '.join(kinds)} that names no resource will cover it"
            yield from self.widenings
            return
        if "scopes" in new:
            yield "any permission on the whole resource, its type or just these scopes will cover them"
        if "uris" in new:
            yield "whoever is granted the resource will be granted it at the new URIs"
        if "attributes" in new:
            yield "policies that read the new attributes may vote otherwise"

    def differences(self) -> Iterator[str]:
        """Where the server's resource stays unlike the file's."""
        wanted, present = self.wanted, self.present
        if present is None:
            return
        # These choose the permissions that apply, or feed a policy, so a change to one could grant.
        if wanted.type and wanted.type != present.type:
            yield f"its type stays {present.type!r}" if present.type else "it stays without a type"
        if wanted.owner_managed_access != present.owner_managed_access:
            yield f"user-managed access stays {'on' if present.owner_managed_access else 'off'}"
        for name, values in wanted.attributes.items():
            if set(values) != set(present.attributes.get(name, values)):
                yield f"the attribute {name!r} keeps its value"
        in_file, on_server = _fields(wanted), _fields(present)
        for key in ("uris", "scopes", "attributes"):
            if extra := [each for each in on_server[key] if each not in in_file[key]]:
                yield f"it keeps {key} that the file lacks: {', '.join(map(repr, extra))}"


class Plan:
    """The changes for a file's resources, given the resource server's own and the users'."""

    def __init__(self, wanted: Iterable[Resource], own: list[Resource], of_users: list[Resource]) -> None:
        self.changes: list[Change] = []
        self.unchanged = 0
        self.notes: list[str] = []
        by_name = {resource.name: resource for resource in own}
        existing = ExistingResources(own, of_users)
        by_uri = {uri: resource.name for resource in by_name.values() for uri in resource.uris}
        for resource in wanted:
            if resource.owner is not None:
                self.notes.append(f"{resource.name!r} is skipped: it belongs to {resource.owner!r}")
                continue
            change = Change(resource, by_name.pop(resource.name, None))
            if change.present is None:
                change = replace(change, widenings=tuple(existing.widened_by(resource)))
            self.notes += (f"{resource.name!r}: {difference}" for difference in change.differences())
            for uri in (uri for uri in change.additions.get("uris", ()) if uri in by_uri):
                self.notes.append(f"{resource.name!r} will share the URI {uri!r} with {by_uri[uri]!r}")
            if change.present is None or change.additions:
                self.changes.append(change)
            else:
                self.unchanged += 1
        self.only_on_server = sorted(by_name)
        self._hold_broader_resources()

    def _hold_broader_resources(self) -> None:
        """Without a yes, a new `/a/*` would guard `/a/b`, which the file gives to a change that needs one."""
        waiting = [change for change in self.changes if change.needs_yes]
        creations = Patterns(
            [
                (pattern, index)
                for index, change in enumerate(self.changes)
                if change.present is None
                for pattern in patterns_of(change.wanted.uris)
            ]
        )
        while waiting:
            held = waiting.pop()
            for narrower in patterns_of(held.additions.get("uris", ())):
                for index in creations.losing_paths_to(narrower):
                    if not self.changes[index].widenings:
                        widening = f"by itself it would guard paths that are meant for {held.wanted.name!r}"
                        self.changes[index] = replace(self.changes[index], widenings=(widening,))
                        waiting.append(self.changes[index])


def _fields(resource: Resource) -> dict[str, list[str]]:
    single = {"type": resource.type, "displayName": resource.display_name, "icon_uri": resource.icon_uri}
    return {
        "uris": list(resource.uris),
        "scopes": list(resource.scopes),
        "attributes": list(resource.attributes),
        **{key: [value] if value else [] for key, value in single.items()},
        "ownerManagedAccess": ["true"] if resource.owner_managed_access else [],
    }
