"""Merging files and mappings, in the adapter's or the enforcer's layout, into one flat set of keys."""

import os
import re
import secrets
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from . import model
from .errors import ConfigError, nearest
from .reading import MAX_CONFIG_BYTES, MAX_DEPTH, read_json
from .report import Place, Report, unknown

OneSource = str | os.PathLike[str] | Mapping[str, Any]
ConfigSource = OneSource | Sequence[OneSource]

DEFAULT_FILE = "keycloak.json"

UNSET_SECRET = secrets.token_urlsafe()
"""With the variable's name after it, the value of a client secret `${env.NAME:}` whose variable is unset.

It is random because other keys, such as the shared cache's, are derived from the secret.
"""

_OTHER_FILES = {"clients": "is a realm export", "policies": "holds a client's authorization settings"}
_ENFORCER = "policy-enforcer"
_BLOCK_KEYS = ("credentials", "paths", "claim-information-point", "attribute-authorization")
_KEYS = frozenset(_BLOCK_KEYS).union(*(section.key_names() for section in model.SECTIONS))
_VALID_NAMES = (*sorted(_KEYS), *model.IGNORED_KEYS, _ENFORCER)
_COMMON_MISTAKES = {"client-id": "resource", "client-secret": "credentials"}
_FILE_KEYS = ("truststore", "client-keystore", "client-keystore-file", "deny-page-template")
_TYPO_SIMILARITY = 0.75
_VARIABLE = re.compile(r"\$\{env\.([^:{}\0\ud800-\udfff]+)(?::((?:(?!\$\{)[^}])*))?\}")
_OTHER_VARIABLE = re.compile(r"\$\{(?!request\.|keycloak\.)\w[^{}]*\}")


@dataclass(repr=False)
class Document:
    """The merged keys, and the place where each key was written."""

    values: dict[str, Any] = field(default_factory=dict)
    places: dict[str, Place] = field(default_factory=dict)
    paths: list[tuple[Place, Any]] = field(default_factory=list)
    home: Place = field(default_factory=Place)
    secret_in_a_file: Place | None = None

    def place(self, key: str) -> Place:
        return self.places.get(key) or self.home.at(key)


@dataclass
class _Allowance:
    """How many more characters environment variables may add to a config."""

    left: int = MAX_CONFIG_BYTES

    def spend(self, text: str, place: Place) -> None:
        self.left -= len(text)
        if self.left < 0:
            limit = MAX_CONFIG_BYTES >> 20
            raise ConfigError(
                place.problem(f"the environment variables add more than the limit of {limit} MiB")
            )


def list_sources(config: ConfigSource) -> list[OneSource]:
    sources: list[Any] = list(config) if isinstance(config, list | tuple) else [config]
    if not sources or not all(isinstance(source, str | os.PathLike | Mapping) for source in sources):
        raise ConfigError("the config must be a file name, a mapping, or a list of those")
    return sources


def merge_sources(config: ConfigSource, report: Report, fallback_secret: str | None = None) -> Document:
    """Read each source, fill in its environment variables, and lay it over the earlier sources."""
    sources = list_sources(config)
    document = Document()
    allowance = _Allowance()
    for number, source in enumerate(sources):
        try:
            place, folder, data = _open(source, f"config[{number}]" if len(sources) > 1 else "", report)
        except ConfigError as error:
            report.unreadable.append(error)
            report.problems += error.problems
            continue
        if len(sources) == 1:
            document.home = place
        if not isinstance(source, Mapping):
            document.secret_in_a_file = _literal_secret(data, place) or document.secret_in_a_file
        expanded = _expand(data, place, report, fallback_secret, allowance)
        for key, (key_place, value) in _flatten(expanded, place, report).items():
            _merge(document, key, _resolve_file_names(key, value, folder), key_place, report)
    return document


def _open(source: OneSource, label: str, report: Report) -> tuple[Place, str, Mapping[str, Any]]:
    """Return a source's place, the folder that its file names are relative to, and its content."""
    if isinstance(source, Mapping):
        return Place(label), "", source
    name = os.fspath(source)
    data = read_json(name, problems=report.problems)
    if not isinstance(data, Mapping):
        raise ConfigError(Place(name).problem("must hold a JSON object"))
    kind = next((kind for key, kind in _OTHER_FILES.items() if key in data), None)
    if kind and "auth-server-url" not in data and _ENFORCER not in data:
        raise ConfigError(Place(name).problem(f"{kind}, not the application's keycloak.json"))
    return Place(name), os.path.dirname(os.path.abspath(name)), data


def _literal_secret(data: Mapping[str, Any], place: Place) -> Place | None:
    """The place of a client secret that is written out, and not taken from a variable."""
    for key in (_ENFORCER, "credentials", "secret-jwt"):
        if isinstance(inner := data.get(key), dict) and (found := _literal_secret(inner, place.at(key))):
            return found
    return place.at("secret") if data.get("secret") and not _VARIABLE.search(str(data["secret"])) else None


def _expand(
    value: Any, place: Place, report: Report, fallback_secret: str | None, allowance: _Allowance
) -> Any:
    """A copy of `value` with its environment variables filled in."""

    def variable(match: re.Match[str]) -> str:
        found = os.environ.get(match[1], match[2])
        if match[1] not in os.environ and place.location[-2:] == ("credentials", "secret"):
            if found is None:
                found = fallback_secret
            elif not found and match[0] == value:
                found = fallback_secret or UNSET_SECRET + match[1]
        if found is None and fallback_secret and "sign-in" in place.location and "secret" in place.location:
            found = secrets.token_urlsafe()
        if found is None:
            report.error(place, f"the environment variable {match[1]!r} is not set; export it first")
            return match[0]
        allowance.spend(found, place)
        return found

    if len(place.location) > MAX_DEPTH:
        raise ConfigError(Place(place.source).problem(f"is nested deeper than {MAX_DEPTH} levels"))
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, str):
        rest, syntax = _VARIABLE.sub("", value), "write a variable as ${env.NAME} or ${env.NAME:default}"
        if "${env." in rest:
            report.error(place, syntax)
        elif _OTHER_VARIABLE.search(rest):
            report.warn(place, f"is taken as it is written; {syntax}")
        return _VARIABLE.sub(variable, value)
    if isinstance(value, Mapping):
        members = ((str(key), item) for key, item in value.items())
        return {
            key: _expand(item, place.at(key), report, fallback_secret, allowance) for key, item in members
        }
    if isinstance(value, list | tuple):
        return [
            _expand(item, place.at(index), report, fallback_secret, allowance)
            for index, item in enumerate(value)
        ]
    return value


def _flatten(data: dict[str, Any], place: Place, report: Report) -> dict[str, tuple[Place, Any]]:
    """Join the keys inside and outside `policy-enforcer`, and report unknown keys."""
    is_adapter_file = _ENFORCER in data
    inner = data.pop(_ENFORCER, None)
    if not isinstance(inner, dict):
        if inner is not None:
            report.error(place.at(_ENFORCER), "must be an object")
        inner = {}
    flat: dict[str, tuple[Place, Any]] = {}
    for level, level_place in ((data, place), (inner, place.at(_ENFORCER))):
        for key, value in level.items():
            key_place = level_place.at(key)
            if key in model.IGNORED_KEYS or (key == "credentials" and value == {}):
                continue
            if key not in _KEYS:
                if is_adapter_file and level is data and not nearest(key, _VALID_NAMES, _TYPO_SIMILARITY):
                    report.advise(key_place, "is not a key that the enforcer knows, so it is left to the app")
                elif meant := nearest(key, _COMMON_MISTAKES, cutoff=1):
                    report.error(key_place, f"unknown key; the nearest is {_COMMON_MISTAKES[meant]!r}")
                else:
                    report.error(key_place, unknown("key", key, set(_VALID_NAMES) - {key}))
            elif value is not None and flat.setdefault(key, (key_place, value))[1] not in [value]:
                report.error(key_place, f"differs from the same key outside '{_ENFORCER}'; keep one")
    return flat


def _resolve_file_names(key: str, value: Any, folder: str) -> Any:
    if isinstance(value, dict) and key in ("credentials", "jwt"):
        return {name: _resolve_file_names(name, member, folder) for name, member in value.items()}
    if isinstance(value, str) and value and key in _FILE_KEYS:
        return os.path.join(folder, re.sub("^classpath:/*", "", value))
    return value


def _merge(document: Document, key: str, value: Any, place: Place, report: Report) -> None:
    if key == "paths":
        if isinstance(value, list):
            document.paths += [(place.at(index), entry) for index, entry in enumerate(value)]
        else:
            report.error(place, "must be a list")
        return
    earlier = document.values.get(key)
    if key == "credentials" and isinstance(earlier, dict) and isinstance(value, dict):
        earlier = {kind: earlier[kind] for kind in value if kind in earlier}  # Another kind replaces it.
    document.values[key] = _overlay(earlier, value, document.places.get(key, place), place, report)
    document.places[key] = place


def _overlay(earlier: Any, later: Any, earlier_place: Place, place: Place, report: Report) -> Any:
    if not (isinstance(earlier, dict) and isinstance(later, dict)):
        return later
    merged = earlier | later
    for key, value in earlier.items():
        if later.get(key) is None:
            merged[key] = value
            report.inherited[place.at(key)] = report.as_written(earlier_place.at(key))
        else:
            merged[key] = _overlay(value, later[key], earlier_place.at(key), place.at(key), report)
    return merged
