"""What `apply` is to change: the settings that the server should end with, and the edits that lead there."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import NamedTuple

from ...policy_file import model
from ...policy_file.model import SWITCHES, Entry
from ...policy_file.to_settings import to_settings
from ..console import BadInput
from .loading import Loaded, load_settings

TEMPORARY = "pep-middleware-apply-"
"""Starts the name of what one run makes for itself: the prefix, a random word, a space and a name."""

NOUNS = {"scopes": "scope", "resources": "resource", "policies": "policy", "permissions": "permission"}


class Edit(NamedTuple):
    section: str
    name: str
    before: Entry | None
    after: Entry | None

    @property
    def action(self) -> str:
        if self.before is None:
            return "create"
        return "delete" if self.after is None else "update"

    @property
    def changed_keys(self) -> list[str]:
        before = self.before or {}
        after = self.after or {}
        return [key for key in before | after if before.get(key) != after.get(key)]

    @property
    def replaces(self) -> bool:
        """Whether it changes a type, which takes a new policy or permission."""
        if self.before is None or self.after is None or self.section in ("scopes", "resources"):
            return False
        type_of = model.policy_type if self.section == "policies" else model.permission_type
        return type_of(self.before) != type_of(self.after) or "resource-type" in self.changed_keys


class Plan:
    """`old` is the server, and `new` is the file together with all that the server keeps."""

    def __init__(
        self,
        old: Loaded,
        wanted: Loaded,
        client_id: str,
        *,
        prune: bool,
        prune_resources: Collection[str] = (),
    ) -> None:
        file = wanted.file
        _refuse_bad_names(file, prune_resources)
        self.old = old
        self.file = file
        self._prune_resources = prune_resources
        server = old.file
        resources = server["resources"] | file["resources"]
        scopes = server["scopes"] | file["scopes"]
        resources = {key: entry for key, entry in resources.items() if key not in prune_resources}
        target = file | {"scopes": scopes, "resources": resources}
        if prune:
            target["scopes"] = {
                name: scopes[name] for name in model.all_scopes(file | {"resources": resources})
            }
        else:
            target["policies"] = dict(self._kept("policies")) | file["policies"]
            target["permissions"] = dict(self._kept("permissions")) | file["permissions"]
        self.new = replace(load_settings(to_settings(target), client_id), people=wanted.people)
        self.switches = [key for key in SWITCHES if server[key] != file[key]]
        self.edits = [edit for section in NOUNS for edit in self._edits(section)]

    def __bool__(self) -> bool:
        return bool(self.switches or self.edits)

    def only_on_server(self, section: str) -> list[str]:
        return sorted(self.new.file[section].keys() - self.file[section].keys())

    def covered(self) -> object:
        """Return all of the server's that the plan rests on. Apps may add and delete records meanwhile."""
        server = self.old.file
        resources = {
            key: server["resources"].get(key) for key in (*self.file["resources"], *self._prune_resources)
        }
        return [server[key] for key in (*SWITCHES, "policies", "permissions")], resources, self.edits

    def _kept(self, section: str) -> Iterator[tuple[str, Entry]]:
        """Yield what only the server has, as Keycloak leaves it when resources or their scopes go."""
        for name, entry in self.old.file[section].items():
            if (
                name in self.file["policies"]
                or name in self.file["permissions"]
                or name.startswith(TEMPORARY)
            ):
                continue
            kept = dict(entry)
            if applied := model.applied(entry):
                kept[model.applying_key(entry)] = [_own_name(each) for each in applied]
            if resources := model.named_resources(entry):
                kept.pop("resource", None)
                kept["resources"] = [key for key in resources if key not in self._prune_resources]
                if not kept["resources"]:
                    continue
            if lost := self._lost_scopes(entry):
                kept["scopes"] = [scope for scope in entry["scopes"] if scope not in lost]
            yield name, kept

    def _lost_scopes(self, permission: Entry) -> set[str]:
        """Keycloak takes a scope from a permission as soon as one of its resources loses that scope."""
        lost = set()
        for key in model.named_resources(permission):
            if key in self.file["resources"]:
                had = set(self.old.file["resources"][key].get("scopes", ()))
                lost |= had.difference(self.file["resources"][key].get("scopes", ()))
        return lost.intersection(permission.get("scopes", ()))

    def _edits(self, section: str) -> Iterator[Edit]:
        old = self.old.file[section]
        new = self.new.file[section]
        for name in sorted(old.keys() | new.keys()):
            edit = Edit(section, name, old.get(name), new.get(name))
            if edit.before != edit.after or (section == "permissions" and self._lost_scopes(old[name])):
                yield edit


def _own_name(name: str) -> str:
    """Return the name that a policy had before an interrupted run set it aside."""
    return name.partition(" ")[2] if name.startswith(TEMPORARY) else name


def _refuse_bad_names(file: Entry, prune_resources: Collection[str]) -> None:
    for key in prune_resources:
        if key in file["resources"]:
            raise BadInput(f"--prune-resource {key!r} is still in the file; remove it there first")
    for name in (*file["policies"], *file["permissions"]):
        if name.startswith(TEMPORARY):
            raise BadInput(f"{name!r} is a name that apply keeps for itself; remove it from the file")
