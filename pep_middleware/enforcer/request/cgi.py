"""A request whose facts are in CGI variables: a WSGI environ, or Django's `META`."""

from collections.abc import Hashable, Iterable
from typing import Any

from .base import Request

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
            variables.pop(variable_for(name), None)
        else:
            variables[variable_for(name)] = value


def variable_for(header: str) -> str:
    return _UNPREFIXED.get(header.lower()) or "HTTP_" + header.upper().replace("-", "_")


class CgiRequest(Request):
    _variables: dict[str, Any]

    @property
    def remote_addr(self) -> str | None:
        return self._variables.get("REMOTE_ADDR") or None

    def _header(self, name: str) -> str | None:
        value: str | None = self._variables.get(variable_for(name))
        return None if not value and name in _UNPREFIXED else value

    def _header_items(self) -> Iterable[tuple[str, str]]:
        for key, value in self._variables.items():
            if key.startswith("HTTP_") or (value and key in _UNPREFIXED.values()):
                yield key.removeprefix("HTTP_").lower().replace("_", "-"), value
