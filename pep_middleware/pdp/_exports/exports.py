"""Finds the realms in a file, a folder or a mapping, and chooses among them."""

import gc
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

from ...config.errors import ConfigError, Problem
from ...engine.document import DocumentReport, Node
from .documents import Source, read_document, read_source
from .folders import realm_files
from .keys import check_keys

_SETTINGS_KEYS = ("resources", "policies", "policyEnforcementMode")


@dataclass(frozen=True, slots=True, repr=False)
class Export:
    """What one PDP is loaded from: a realm, or a lone client or lone settings to put in the realm `name`.

    `kind` is `realm`, `client` or `settings`. `client_id` is the client that lone settings are given to.
    `users` holds the lists in `users_files`, once `load` has read them.
    """

    name: str
    kind: str
    root: Node
    client_id: str = ""
    users_files: Sequence[str] = ()
    users: Sequence[Node] = ()

    def load(self) -> "Export":
        """Read the users files, and check the keys. The root's report then holds all warnings so far."""
        users, report = [], self.root.origin.report
        check_keys(self.root, self.kind)
        first = os.path.join(os.path.dirname(self.root.origin.source), f"{self.name}-users-0.json")
        if self.root.origin.source and not self.users_files and os.path.isfile(first):
            self.root.warn(
                "the users files beside it are not read; name this file NAME-realm.json", is_advice=True
            )
        own_users = set(_usernames(self.root)) if self.users_files else set()
        for file in self.users_files:
            document = read_document(file)
            report.warnings += document.origin.report.warnings
            document = document.reporting_to(report)
            if twice := next((name for name in _usernames(document) if name in own_users), None):
                document.warn_of_refusal(
                    f"the user {twice!r} is in the realm's file too; remove this file, which is not read"
                )
                continue
            check_keys(document, "realm")
            if document["realm"].text(self.name) != self.name:
                document["realm"].fault(f"must be {self.name!r}, as in the realm's file")
            users.append(document["users"])
        self.root.raise_faults()
        return replace(self, users=users)


def _usernames(document: Node) -> Iterator[str]:
    # A node of its own, since the reader of the users reports their faults.
    return (user["username"].text().lower() for user in Node(document.value)["users"].items())


@contextmanager
def gc_paused() -> Iterator[None]:
    """Pause the garbage collector.

    Loading leaves no cycles to collect, and searching for them takes a third of a large realm's time.
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class Exports:
    """The exports that a source holds, by realm name. Raises `ConfigError` if it holds none."""

    def __init__(self, source: Source) -> None:
        self.source = os.fspath(source) if isinstance(source, str | os.PathLike) else ""
        self.by_name: dict[str, Export] = {}
        is_folder = os.path.isdir(self.source)
        files = realm_files(self.source) if self.source else {"": []}
        for file, users_files in files.items():
            with gc_paused():
                document = read_source(file or source)
            for root in _roots(document):
                if not is_folder or _kind(root) == "realm":  # A folder may hold a project's other files too.
                    self._add(root, users_files)
        if not self.by_name:
            raise self._error("holds no realm")

    def without_master(self) -> list[Export]:
        """Return the exports, less the `master` that Keycloak writes beside the others."""
        return [each for each in self.by_name.values() if each.name != "master" or len(self.by_name) == 1]

    def choose(self, name: str | None, chooser: str = "realm=") -> Export:
        """Return the realm `name`, or else the only one. `chooser` is how the user gives that name."""
        first, *others = self.without_master()
        if first.kind != "realm":
            return replace(first, name=name or first.name)
        if name in self.by_name or (name is None and not others):
            return self.by_name[name or first.name]
        names = ", ".join(repr(each.name) for each in (first, *others))
        if name is None:
            raise self._error(f"holds {1 + len(others)} realms, {names}; choose one with {chooser}")
        raise self._error(f"holds the realm{'s' * bool(others)} {names}, but {chooser} is {name!r}")

    def _add(self, root: Node, users_files: Sequence[str]) -> None:
        kind = _kind(root)
        name = root["realm"].name() if kind == "realm" else "test"
        if not kind:
            _refuse(root)
        elif name in self.by_name and kind != "realm":
            root.fault(
                "only one client can be loaded without a realm; list several under a realm's 'clients'"
            )
        elif name in self.by_name:
            root["realm"].fault(
                f"the realm {name!r} is also in {self.by_name[name].root.origin.source or 'the list'}"
            )
        client_id = root["name"].text("resource-server") if kind == "settings" else ""
        root.raise_faults()
        self.by_name[name] = Export(name, kind, root, client_id, users_files)

    def _error(self, message: str) -> ConfigError:
        return ConfigError(Problem(message, source=self.source))


def is_settings(document: Node) -> bool:
    return _kind(document) == "settings"


def settings_in(document: Node) -> Node:
    """Return a resource server's settings, which may come inside their client."""
    kind = _kind(document)
    if kind == "realm":
        document.fault("this is a realm export; take one client's 'authorizationSettings' from it")
    check_keys(document, kind or "settings")
    document.raise_faults()
    return document["authorizationSettings"] if kind == "client" else document


def _roots(document: Node) -> Iterator[Node]:
    """Yield each entry of a list, or the document itself, with a report of its own."""
    for root in document.items() if isinstance(document.value, list) else [document]:
        if root is not document and _is_other_manifest(root):
            continue
        warnings = document.origin.report.warnings
        own = [each for each in warnings if each.location[: len(root.location)] in (root.location, ())]
        root = root.reporting_to(DocumentReport(is_import=True, warnings=own))
        is_for_the_operator = isinstance(root.value, dict) and root.value.get("kind") == "KeycloakRealmImport"
        yield root["spec"]["realm"] if is_for_the_operator else root


def _is_other_manifest(root: Node) -> bool:
    """Return whether this is a Kubernetes object that holds no realm, such as a Secret."""
    keys = root.value if isinstance(root.value, dict) else {}
    return "apiVersion" in keys and keys.get("kind") != "KeycloakRealmImport" and not _kind(root)


def _kind(root: Node) -> str:
    """Return `realm`, `settings` or `client`, or an empty string for anything else."""
    keys = root.value if isinstance(root.value, dict) else {}
    if "realm" in keys:
        return "" if "auth-server-url" in keys else "realm"
    if any(key in keys for key in _SETTINGS_KEYS):
        return "settings"
    return "client" if "clientId" in keys else ""


def _refuse(root: Node) -> None:
    if not isinstance(root.value, dict):
        root.fault("must be a JSON object, as Keycloak exports it")
    elif "auth-server-url" in root.value:
        root.fault("this is an adapter's config; a realm export is needed")
    else:
        root.fault(
            'is neither a realm export (it has no "realm"), a client, nor a resource server\'s settings'
        )
        check_keys(root, "realm")
