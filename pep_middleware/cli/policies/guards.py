"""Finds what must be denied while a plan is carried out.

Keycloak takes one edit at a time. A resource that one edit reaches is always as before or as after. One that
several reach could be granted by a mix of both, so a permission that always denies guards it meanwhile.
"""

from collections.abc import Iterable

from ...engine.decision import applicable
from ...engine.settings import Policy, Resource
from ..console import BadInput
from .comparison import guarded_types, other_resource
from .loading import Loaded
from .plan import TEMPORARY, Edit, Plan

_Edits = frozenset[tuple[str, str]]
"""Edits by section and name."""


class Guards:
    """The `resources`, `types` and `scopes` to deny. No guard overrules the permissions in `closed`."""

    def __init__(self, plan: Plan) -> None:
        self._sides = (plan.old, plan.new)
        self._steps = {(edit.section, edit.name): _steps(edit) for edit in plan.edits}
        self._keys = {each: key for side in self._sides for key, each in side.resources.items()}
        self._reached: dict[Policy, _Edits] = {}
        keys = sorted(plan.old.resources.keys() | plan.new.resources.keys())
        self.resources = [
            key for key in keys if self._is_mixed(side.resources.get(key) for side in self._sides)
        ]
        self.new_resources = [key for key in self.resources if key not in plan.old.resources]
        # Records that an app registers during the run.
        self.types = [each for each in guarded_types(*self._sides) if self._others_are_mixed(each)]
        self.scopes: set[str] = set()
        if self._others_are_mixed(None):
            self.scopes = {scope for side in self._sides for scope in self._edited_scopes(side)}
        self.closed: set[str] = set()
        for side in self._sides:
            self._add_inherited_scopes(side, plan)

    def __bool__(self) -> bool:
        return bool(self.resources or self.types or self.scopes)

    def _others_are_mixed(self, resource_type: str | None) -> bool:
        return self._is_mixed(other_resource(side, resource_type) for side in self._sides)

    def _is_mixed(self, versions: Iterable[Resource | None]) -> bool:
        edits: set[tuple[str, str]] = set()
        for side, resource in zip(self._sides, versions, strict=True):
            if resource is None:
                continue
            settings = side.settings
            for each in (resource, *settings.typed_resources(resource)):
                edits.add(("resources", self._keys.get(each, "")))
            scopes = settings.scopes_of(resource)
            for permission in applicable(settings, resource, scopes, settings.permissions_on):
                edits |= self._under(side, permission)
        return sum(self._steps.get(edit, 0) for edit in edits) > 1

    def _under(self, side: Loaded, policy: Policy) -> _Edits:
        """Return the edits to a permission or a policy, and to all that it applies."""
        if policy not in self._reached:
            own = ("permissions" if policy.is_permission else "policies", policy.name)
            below = (self._under(side, each) for each in side.settings.applied_by(policy))
            self._reached[policy] = frozenset([own] if self._steps.get(own) else []).union(*below)
        return self._reached[policy]

    def _edited_scopes(self, side: Loaded) -> list[str]:
        on_scope = side.settings.permissions_on_scope
        return [scope for scope in side.settings.scopes if any(self._under(side, p) for p in on_scope(scope))]

    def _add_inherited_scopes(self, side: Loaded, plan: Plan) -> None:
        """On a scope that a user's resource inherits, a granting scope permission lifts earlier denials."""
        settings = side.settings
        resources = (side.resources[key] for key in self.resources if key in side.resources)
        inherited = {
            scope for each in resources for scope in settings.scopes_of(each) if scope not in each.scopes
        }
        self.scopes |= inherited
        if side is plan.new:
            return
        for permission in (each for scope in inherited for each in settings.permissions_on_scope(scope)):
            name = permission.name
            if name.startswith(TEMPORARY) or not self._under(side, permission):
                continue
            if name in plan.only_on_server("permissions"):  # After a failure, nothing could restore it.
                raise BadInput(
                    f"the change affects the permission {name!r}; add it to the file, or --prune it"
                )
            self.closed.add(name)


def _steps(edit: Edit) -> int:
    """Return 0 for an edit that decides nothing, 1 for one that Keycloak shows all at once, and else 2."""
    if edit.action != "update":
        # A policy counts only through the edit that starts or stops applying it.
        return 0 if edit.section == "policies" else 1
    changed = edit.changed_keys
    if changed == ["description"]:
        return 0
    return 1 if len(changed) == 1 and not edit.replaces else 2
