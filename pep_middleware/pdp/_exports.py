"""Takes an export as a file or a mapping, and makes a realm of settings that come alone."""

import copy
import gc
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from ..config.errors import ConfigError, Problem
from ..config.reading import read_json
from ..engine.document import Node

MAX_EXPORT_BYTES = 256 * 1024 * 1024

Source = Mapping[str, Any] | str | os.PathLike[str]

_SETTINGS_KEYS = ("resources", "policies", "policyEnforcementMode")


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


def read_document(source: Source) -> Node:
    if isinstance(source, str | os.PathLike):
        document, name = read_json(source, max_bytes=MAX_EXPORT_BYTES), os.fspath(source)
    else:
        # A later change to the caller's mapping must not show after a reset.
        document, name = copy.deepcopy(dict(source) if isinstance(source, Mapping) else source), ""
    # Keycloak writes a list when it exports all realms to one file.
    if isinstance(document, list):
        realms = [
            realm for realm in document if not (isinstance(realm, dict) and realm.get("realm") == "master")
        ]
        if len(realms) != 1:
            fault = f"holds {len(realms)} realms besides master; export one with --realm NAME"
            raise ConfigError(Problem(fault, source=name))
        document = realms[0]
    if not isinstance(document, dict):
        raise ConfigError(Problem("must be a JSON object, as Keycloak exports it", source=name))
    return Node(document, name)


def read_export(source: Source) -> Node:
    export = read_document(source)
    if "auth-server-url" in export.value:
        export.fault("this is an adapter's config; a realm export is needed")
    elif "realm" not in export.value and not is_settings(export):
        export.fault('is neither a realm export (it has no "realm") nor the settings of a resource server')
    export.raise_faults()
    return export


def is_settings(export: Node) -> bool:
    return "realm" not in export.value and any(key in export.value for key in _SETTINGS_KEYS)
