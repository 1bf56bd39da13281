"""A request whose facts are in CGI variables: a WSGI environ, or Django's `META`."""

from collections.abc import Hashable, Iterable
from typing import Any

from .request import Request

_UNPREFIXED = {"content-type": "CONTENT_TYPE", "content-length": "CONTENT_LENGTH"}


def caller_of(variables: dict[str, Any]) -> Hashable:
    """What `Gate.repeat` needs, straight from the variables."""
    get = variables.get
    origin = get("HTTP_ORIGIN")
    site = None if origin is None else (origin, get("HTTP_HOST"), get("wsgi.url_scheme"))
    return get("REQUEST_METHOD"), get("SCRIPT_NAME"), get("HTTP_AUTHORIZATION"), site


def change_headers(variables: dict[str, Any], changes: dict[str, str | None]) -> None:
    for name, value in changes.items():
        if value is None:
            variables.pop(_variable(name), None)
        else:
            variables[_variable(name)] = value


def _variable(header: str) -> str:
    return "HTTP_" + header.upper().replace("-", "_")


class CgiRequest(Request):
    _variables: dict[str, Any]

    @property
    def remote_addr(self) -> str | None:
        return self._variables.get("REMOTE_ADDR") or None

    def _header(self, name: str) -> str | None:
        if name in _UNPREFIXED:
            return self._variables.get(_UNPREFIXED[name]) or None
        value: str | None = self._variables.get(_variable(name))
        return value

    def _header_items(self) -> Iterable[tuple[str, str]]:
        for key, value in self._variables.items():
            if key.startswith("HTTP_") or (value and key in _UNPREFIXED.values()):
                yield key.removeprefix("HTTP_").lower().replace("_", "-"), value
