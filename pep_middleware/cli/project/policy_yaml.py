"""Adding resources and scopes to a person's policy file without changing a byte of it."""

import copy
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import yaml

from ...config.errors import ConfigError, Problem
from ...config.reading import parse_document, read_bytes
from ...pdp.internal import load_yaml, read_source
from ...policy_file.from_settings import flow_yaml, item_yaml
from ...policy_file.model import Entry, is_policy_file
from ...policy_file.to_settings import to_settings

POLICY_FILE = "policies.yaml"


def resource_entry(resource: Mapping[str, Any]) -> Entry:
    """Return one of the scaffold's resources as a policy file has it."""
    entry = {"scopes": [scope["name"] for scope in resource["scopes"]]}
    return entry | {key: resource[key] for key in ("uris", "type") if key in resource}


class PolicyYaml:
    """A policy file in YAML, to which resources can be added. Its comments, layout and line ends stay."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.original = read_bytes(path)
        self._before = self._parse(self.original)
        if not is_policy_file(self._before):
            raise ConfigError(Problem("is no policy file: it has no 'version'", source=str(path)))
        read_source(path)  # For its faults.
        self._after = copy.deepcopy(self._before)

    @property
    def value(self) -> dict[str, Any]:
        """The content as Keycloak's settings, with what has been added."""
        return to_settings(self._after)

    def add_resources(self, resources: Iterable[Mapping[str, Any]]) -> None:
        """Add the resources that the file lacks, and the scopes that its own lack."""
        for resource in resources:
            entry = resource_entry(resource)
            present = self._after.setdefault("resources", {}).setdefault(resource["name"], entry)
            scopes = list(dict.fromkeys((*present.get("scopes", ()), *entry["scopes"])))
            self._after["resources"][resource["name"]] = present | {"scopes": scopes}

    def content(self) -> bytes:
        if self._after == self._before:
            return self.original
        try:
            text = self.original.decode()
            edits = _edits(text, yaml.compose(text, yaml.SafeLoader), self._before, self._after)
            newline = "\r\n" if "\r\n" in text else "\n"
            for position, added in reversed(edits):  # From the end, so that the earlier positions hold.
                text = text[:position] + added.replace("\n", newline) + text[position:]
            if self._parse(text.encode()) == self._after:
                return text.encode()
        except (UnicodeDecodeError, KeyError, ConfigError):
            pass
        fault = "cannot be edited safely; save it as UTF-8 with no aliases, or add the resources by hand"
        raise ConfigError(Problem(fault, source=str(self.path)))

    def _parse(self, data: bytes) -> Any:
        return parse_document(data, str(self.path), lambda text: load_yaml(text, fill=str))


def _edits(text: str, node: yaml.Node | None, before: Any, after: Any) -> list[tuple[int, str]]:
    """Return the texts that make a mapping or a list into `after`, with their positions, in order."""
    assert isinstance(node, yaml.CollectionNode)
    edits = []
    if isinstance(before, dict):
        children = {key.value: value for key, value in node.value}
        for key in before:
            if before[key] != after[key]:
                edits += _edits(text, children[key], before[key], after[key])
        added: Any = {key: value for key, value in after.items() if key not in before}
    else:
        added = [item for item in after if item not in before]
    if not added:
        return edits
    if node.flow_style and not node.value:
        return [*edits, (node.start_mark.index + 1, flow_yaml(added))]
    if node.flow_style:
        return [*edits, (_end_of_last(node), ", " + flow_yaml(added))]
    if isinstance(added, dict):
        lines = [line for key, value in added.items() for line in item_yaml(key, value).split("\n")]
    else:
        lines = [f"- {flow_yaml([item])}" for item in added]
    end = _end_of_last(node)
    end += len(text[end:].partition("\n")[0].removesuffix("\r"))  # After any comment on that line.
    return [*edits, (end, "".join(f"\n{' ' * node.start_mark.column}{line}" for line in lines))]


def _end_of_last(node: yaml.Node) -> int:
    """Return where a collection's last value ends. A block's own end lies after the comments below it."""
    last = node.value[-1][1] if isinstance(node, yaml.MappingNode) else node.value[-1]
    if isinstance(last, yaml.CollectionNode) and not last.flow_style:
        return _end_of_last(last)
    return int(last.end_mark.index)
