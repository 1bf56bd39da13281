"""Builds a test's decision point from its markers, then the fixtures, then the ini file."""

import os
from collections.abc import Mapping
from typing import Any

import pytest

from ..config.errors import ConfigError, nearest
from ..config.text import one_line
from ._stand_in import StandInPDP

_KEYWORDS = ("realm", "scripts", "policy_types", "url")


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
        return StandInPDP(
            folder / realm if _is_path(realm) else realm,
            scripts=[folder / place for place in ([scripts] if _is_path(scripts) else scripts)],
            **chosen,
        )
    except ConfigError as error:
        raise _failure(str(ConfigError(*map(one_line, error.problems)))) from None


def _is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def _failure(problem: str) -> BaseException:
    return pytest.fail.Exception(f"pdp: {problem}", pytrace=False)
