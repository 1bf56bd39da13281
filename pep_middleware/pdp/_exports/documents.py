"""Reads one JSON or YAML file, or takes a mapping, as a document to import."""

import copy
import os
from collections.abc import Mapping
from json import JSONDecodeError
from typing import Any

from ...config.errors import ConfigError, Problem
from ...config.reading import TextError, decode, load_json, parse_document, plain_json, read_bytes
from ...engine.document import DocumentOrigin, DocumentReport, Node
from ...policy_file.checking import check
from ...policy_file.model import is_policy_file
from ...policy_file.to_settings import to_settings
from .placeholders import Placeholders, warn_of_unfilled
from .yaml_text import load_yaml

MAX_EXPORT_BYTES = 256 * 1024 * 1024
MAX_YAML_BYTES = 32 * 1024 * 1024  # YAML takes ten times as long to parse.
YAML_SUFFIXES = (".yaml", ".yml")

Source = Mapping[str, Any] | str | os.PathLike[str]


def read_document(source: Source) -> Node:
    """Return a document that is one object. Its report holds any warnings about the file."""
    document = read_source(source)
    if not isinstance(document.value, dict):
        document.fault("must be a JSON object, as Keycloak exports it")
    document.raise_faults()
    return document


def read_source(source: Source) -> Node:
    """Return the document as it is, or for a policy file the settings that it stands for."""
    if isinstance(source, str | os.PathLike):
        return _read_file(os.fspath(source))
    # A later change to the caller's mapping must not show after a reset.
    value = copy.deepcopy(dict(source) if isinstance(source, Mapping) else source)
    if is_policy_file(value):
        check(Node(value))
        value = to_settings(value)
    return Node(value, DocumentOrigin("", DocumentReport(is_import=True)))


def _read_file(path: str) -> Node:
    is_yaml, placeholders, report = (
        path.lower().endswith(YAML_SUFFIXES),
        Placeholders(),
        DocumentReport(is_import=True),
    )
    data = read_bytes(path, MAX_YAML_BYTES if is_yaml else MAX_EXPORT_BYTES)
    load = _load_yaml if is_yaml else _load_json
    repeated: list[Problem | str] = []
    value = parse_document(data, path, lambda text: load(text, placeholders), repeated)
    if is_policy_file(value):
        return Node(_settings_of(value, decode(data), path, repeated), DocumentOrigin(path, report))
    document = Node(value, DocumentOrigin(path, report, placeholders.why_unfilled))
    for location in (problem.location for problem in repeated if isinstance(problem, Problem)):
        message = "this key appears twice, so the last value counts; keep one"
        Node(None, document.origin, location).warn(message, is_advice=True)
    if placeholders.has_unfilled:
        warn_of_unfilled(document)
    return document


def _settings_of(policy_file: Any, text: str, path: str, repeated: list[Problem | str]) -> dict[str, Any]:
    is_yaml = path.lower().endswith(YAML_SUFFIXES)
    if "${" in text or "$(" in text:
        # Its placeholders stay text, so that what was reviewed means the same on every machine.
        policy_file = load_yaml(text, fill=str) if is_yaml else load_json(text)
    report = DocumentReport(faults=[each for each in repeated if isinstance(each, Problem)])
    check(Node(policy_file, DocumentOrigin(path, report)), text if is_yaml else plain_json(text).expandtabs())
    return to_settings(policy_file)


def _load_json(text: str, placeholders: Placeholders) -> Any:
    # As in Keycloak the text is filled, so a placeholder can stand for a number or a list too.
    try:
        return load_json(placeholders.fill(text))
    except JSONDecodeError as error:
        if unfilled := placeholders.why_unfilled_at(error.doc, error.pos):
            cause = unfilled
        elif placeholders.were_filled:
            cause = f"not valid JSON once the placeholders are filled: {error.msg}"
        else:
            raise
        fault = f"line {error.lineno}, column {error.colno}: {cause}"
    raise TextError(fault)


def _load_yaml(text: str, placeholders: Placeholders) -> Any:
    return load_yaml(text, placeholders.fill)


def check_total_size(paths: list[str], source: str) -> None:
    """Refuse files that together pass the limit, before any of them is parsed."""
    if sum(os.path.getsize(path) for path in paths if os.path.isfile(path)) > MAX_EXPORT_BYTES:
        limit = MAX_EXPORT_BYTES >> 20
        raise ConfigError(
            Problem(f"its files are together larger than the limit of {limit} MiB", source=source)
        )
