"""Builds a test's decision point from its markers, then the fixtures, then the ini file."""

import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import pytest

from ..config.errors import ConfigError, nearest
from ..config.reading import read_json
from ..config.text import one_line
from ..keycloak.realm import Realm
from ..pdp.internal import Exports
from ..runtime import process_state
from ._stand_in import StandInPDP

_KEYWORDS = ("realm", "realm_name", "scripts", "policy_types", "url")


def load_pdp(request: pytest.FixtureRequest, realm: Any, options: Mapping[str, Any]) -> StandInPDP:
    config = request.config
    chosen = {"realm": realm, "scripts": config.getini("pdp_scripts")}
    if url := config.getini("pdp_url"):
        chosen["url"] = url
    chosen |= options
    for marker in reversed(list(request.node.iter_markers("pdp"))):
        if len(marker.args) > 1:
            raise _failure("the marker takes one realm")
        chosen |= dict(zip(("realm",), marker.args, strict=False)) | marker.kwargs
    for name in chosen.keys() - _KEYWORDS:
        raise _failure(f"unknown keyword {name!r}; the nearest is {nearest(name, _KEYWORDS)!r}")

    folder = config.inipath.parent if config.inipath else config.rootpath
    realm, scripts = chosen.pop("realm"), chosen.pop("scripts")
    if realm is None:
        raise _failure(
            "no realm is named. Set the ini option `pdp_realm = realm.json`, "
            'mark the test with `@pytest.mark.pdp("realm.json")`, or define a `pdp_realm` fixture'
        )
    try:
        exports = Exports(folder / realm if _is_path(realm) else realm)
        realm_name = chosen.pop("realm_name", None) or _configured_realm(exports, folder)
        return StandInPDP(
            exports.choose(realm_name, "realm_name="),
            scripts=[folder / place for place in ([scripts] if _is_path(scripts) else scripts)],
            **chosen,
        )
    except ConfigError as error:
        raise _failure(str(ConfigError(*map(one_line, error.problems)))) from None


def _configured_realm(exports: Exports, folder: Path) -> str | None:
    """Return which of several realms the app's config names, if that is clear.

    An app that a later fixture builds has read no config yet, so the usual file stands in for it.
    """
    if len(exports.without_master()) == 1:
        return None
    named = {each.name for each in process_state.live() if isinstance(each, Realm)} & exports.by_name.keys()
    if len(named) == 1:
        return named.pop()
    with suppress(ConfigError):
        config = read_json(folder / "keycloak.json")
        name = config.get("realm") if isinstance(config, dict) else None
        return name if name in list(named or exports.by_name) else None
    return None


def _is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def _failure(problem: str) -> BaseException:
    return pytest.fail.Exception(f"pdp: {problem}", pytrace=False)
