"""Carries out a plan, in an order in which nothing is granted that neither the old nor the new would grant.

Switches narrow first and widen last, and guards stand around all other edits. All that a run makes for
itself has a temporary name, so the next plan deletes whatever an interrupted run left.
"""

import secrets
from collections.abc import Callable, Iterator
from functools import partial
from graphlib import TopologicalSorter
from typing import Any

from ...engine.settings import MODES
from ...keycloak.admin import item_path
from ...keycloak.errors import KeycloakError
from ...policy_file import model
from ...policy_file.model import SWITCHES, Entry
from ...policy_file.to_settings import permission_json, policy_json, resource_json, scope_json, switches_json
from ..console import BadInput
from .guards import Guards
from .plan import TEMPORARY, Plan
from .progress import progress
from .server import Server, Snapshot

_Step = Callable[[], None]

_COLLECTIONS = {"scopes": "scope", "resources": "resource", "policies": "policy", "permissions": "policy"}
_NOBODY = {"time": {"not-on-or-after": "2000-01-01"}}
_LONGEST_NAME = 255


class Run:
    """One run of a plan. `snapshot` is the read that the plan was made from."""

    def __init__(self, server: Server, snapshot: Snapshot, plan: Plan) -> None:
        self._server = server
        self._plan = plan
        self._guards = Guards(plan)
        self._ids = {collection: dict(ids) for collection, ids in snapshot.ids.items()}
        self._switches = {key: plan.old.file[key] for key in SWITCHES}
        self._prefix = f"{TEMPORARY}{secrets.token_hex(3)} "

    def try_policies(self) -> None:
        """Save a copy of each new policy that nothing applies, and see whether the server keeps all of it.

        Keycloak drops a role or a group that does not exist without a word.
        """
        edits = (edit for edit in self._plan.edits if edit.section == "policies")
        wanted = {edit.name: edit.after for edit in edits if edit.after and not model.applied(edit.after)}
        copies = {f"{self._prefix}copy {number}": name for number, name in enumerate(wanted)}
        faults = []
        try:
            for copy, name in progress(list(copies.items()), "Checking", long_from=20):
                if not self._is_accepted(copy, wanted[name]):
                    faults += self._refused_parts(copy, name, wanted[name])
            kept = self._server.read().loaded.file["policies"] if copies else {}
            for copy in copies.keys() & kept.keys():
                faults += _dropped_parts(copies[copy], wanted[copies[copy]], kept[copy])
        finally:
            for copy in copies:
                self._delete("policies", copy)
        if faults:
            raise BadInput(*sorted(faults), "Nothing was changed.")

    def carry_out(self) -> None:
        for step in progress(list(self._steps()), "Applying", long_from=20):
            step()

    def _steps(self) -> Iterator[_Step]:
        old = self._plan.old.file
        new = self._plan.new.file
        narrow = self._narrow_switches()
        guards = self._guard_permissions()
        deny = self._prefix + "deny"

        yield from self._saves("scopes")
        # A guard can name only what exists. With no type and no scopes, an enforcing server denies it.
        if self._guards.new_resources:
            yield partial(self._switch, narrow | {"enforcement-mode": "ENFORCING"})
        else:
            yield partial(self._switch, narrow)
        for key in self._guards.new_resources:
            entry = new["resources"][key]
            bare = {part: entry[part] for part in ("name", "owner") if part in entry}
            yield partial(self._save, "resources", key, bare)
        if guards:
            yield partial(self._save, "policies", deny, _NOBODY)
        for name, target in guards.items():
            yield partial(self._save, "permissions", name, target | {"all": [deny]})
        yield partial(self._switch, narrow)
        for name in self._guards.closed:
            entry = old["permissions"][name]
            yield partial(self._save, "permissions", name, entry | {model.applying_key(entry): [deny]})

        set_aside = self._set_aside()
        for (section, name), temporary in set_aside.items():
            yield partial(self._rename, section, name, temporary)
        for section in ("resources", "policies", "permissions"):
            yield from self._saves(section)

        gone = {(e.section, e.name): e.name for e in self._plan.edits if e.after is None} | set_aside
        yield from (partial(self._delete, "resources", key) for kind, key in gone if kind == "resources")
        permissions = [name for (section, _), name in gone.items() if section == "permissions"]
        for name in (*sorted(permissions, key=self._is_guard), *guards):
            yield partial(self._delete, "permissions", name)
        for name in reversed(_applied_first(old)):
            if ("policies", name) in gone:
                yield partial(self._delete, "policies", gone["policies", name])
        yield partial(self._delete, "policies", deny)
        yield from (partial(self._delete, "scopes", name) for kind, name in gone if kind == "scopes")
        yield partial(self._switch, {key: new[key] for key in SWITCHES})

    def _switch(self, switches: Entry) -> None:
        if switches != self._switches:
            self._server.call("PUT", "", switches_json(switches))
            self._switches = switches

    def _is_guard(self, name: str) -> bool:
        """Whether this is an earlier run's guard, which must outlast the permissions that it overrules."""
        entry = self._plan.old.file["permissions"].get(name, {})
        return name.startswith(TEMPORARY) and model.applied(entry) == [name.partition(" ")[0] + " deny"]

    def _narrow_switches(self) -> Entry:
        old = self._plan.old.file
        new = self._plan.new.file
        switches = {key: old[key] for key in SWITCHES}
        switches["enforcement-mode"] = min(old["enforcement-mode"], new["enforcement-mode"], key=MODES.index)
        if old["decision-strategy"] == "AFFIRMATIVE" and (
            self._guards or "decision-strategy" in self._plan.switches
        ):
            switches["decision-strategy"] = "UNANIMOUS"  # Or a guard's denial would not count.
        return switches

    def _guard_permissions(self) -> dict[str, Entry]:
        targets: list[Entry] = [{"resource-type": each} for each in self._guards.types]
        if self._guards.scopes:
            targets.append({"scopes": sorted(self._guards.scopes)})
        if self._guards.resources:
            targets.append({"resources": self._guards.resources})
        return {f"{self._prefix}guard {number}": target for number, target in enumerate(targets)}

    def _set_aside(self) -> dict[tuple[str, str], str]:
        """Return a temporary name for each policy or permission whose name a new one needs."""
        new = self._plan.new.file
        return {
            (edit.section, edit.name): (self._prefix + edit.name)[:_LONGEST_NAME]
            for edit in self._plan.edits
            if edit.replaces
            or (
                edit.after is None
                and _COLLECTIONS[edit.section] == "policy"
                and (edit.name in new["policies"] or edit.name in new["permissions"])
            )
        }

    def _saves(self, section: str) -> Iterator[_Step]:
        new = self._plan.new.file
        names = {edit.name for edit in self._plan.edits if edit.section == section}
        replaced = {edit.name for edit in self._plan.edits if edit.replaces}
        names |= {name for name, entry in new[section].items() if replaced.intersection(model.applied(entry))}
        if section == "permissions":
            names |= self._guards.closed
        for name in _applied_first(new) if section == "policies" else sorted(new[section]):
            if name in names:
                yield partial(self._save, section, name, new[section][name])

    def _save(self, section: str, name: str, entry: Entry) -> None:
        collection = _COLLECTIONS[section]
        ids = self._ids[collection]
        document = self._document(section, name, entry)
        if name in ids:
            self._server.call("PUT", item_path(f"/{collection}", ids[name]), document)
        else:
            created = self._server.call("POST", f"/{collection}", document)
            ids[name] = created["_id" if section == "resources" else "id"]

    def _document(self, section: str, name: str, entry: Entry) -> dict[str, Any]:
        if section == "scopes":
            return scope_json(name, entry)
        if section == "resources":
            document = resource_json(name, entry)
            if "owner" in entry:
                document["owner"] = {"id": entry["owner"]}  # Keycloak takes a username here too.
            return document
        policies = {"policies": [self._ids["policy"][each] for each in model.applied(entry)]}
        if section == "policies":
            return policy_json(name, entry) | policies
        resources = [self._ids["resource"][key] for key in model.named_resources(entry)]
        scopes = [self._ids["scope"][scope] for scope in entry.get("scopes", ())]
        return permission_json(name, entry) | policies | {"resources": resources, "scopes": scopes}

    def _rename(self, section: str, name: str, temporary: str) -> None:
        convert = policy_json if section == "policies" else permission_json
        ids = self._ids["policy"]
        document = convert(temporary, self._plan.old.file[section][name])
        self._server.call("PUT", item_path("/policy", ids[name]), document)
        ids[temporary] = ids.pop(name)

    def _delete(self, section: str, name: str) -> None:
        collection = _COLLECTIONS[section]
        if item_id := self._ids[collection].pop(name, None):
            self._server.delete(item_path(f"/{collection}", item_id))

    def _is_accepted(self, copy: str, policy: Entry) -> bool:
        try:
            self._save("policies", copy, policy)
        except KeycloakError as error:
            if error.status not in (400, 404, 500):
                raise
            return False
        return True

    def _refused_parts(self, copy: str, name: str, policy: Entry) -> list[str]:
        """Keycloak answers 500 to an unknown user or client, and does not say which."""
        for key, values in policy.items():
            for value in values if isinstance(values, list) else ():
                if not self._is_accepted(copy, {key: [value]}):
                    return [_missing(name, key, value)]
        return [
            f"the server refuses the policy {name!r}; is its type, {model.policy_type(policy)}, deployed?"
        ]


def _dropped_parts(name: str, wanted: Entry, kept: Entry) -> Iterator[str]:
    for key, value in wanted.items():
        if isinstance(value, list):
            yield from (_missing(name, key, each) for each in value if each not in kept.get(key, ()))
        elif kept.get(key) != value:
            yield f"the server does not keep {key!r} of the policy {name!r}; it may be too old"


def _missing(name: str, key: str, value: str) -> str:
    noun = key.removeprefix("required-").removesuffix("-with-children").removesuffix("s").replace("-", " ")
    return f"the policy {name!r} names the {noun} {value!r}, which the realm does not have"


def _applied_first(file: Entry) -> list[str]:
    graph = {name: model.applied(policy) for name, policy in sorted(file["policies"].items())}
    return list(TopologicalSorter(graph).static_order())
