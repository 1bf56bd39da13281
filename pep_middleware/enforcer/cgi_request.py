"""A request whose facts are in CGI variables: a WSGI environ, or Django's `META`."""

from collections.abc import Iterable
from typing import Any

from .request import Request

_UNPREFIXED = {"content-type": "CONTENT_TYPE", "content-length": "CONTENT_LENGTH"}


class CgiRequest(Request):
    _variables: dict[str, Any]

    @property
    def remote_addr(self) -> str | None:
        return self._variables.get("REMOTE_ADDR") or None

    def _header(self, name: str) -> str | None:
        if name in _UNPREFIXED:
            return self._variables.get(_UNPREFIXED[name]) or None
        value: str | None = self._variables.get("HTTP_" + name.upper().replace("-", "_"))
        return value

    def _header_names(self) -> Iterable[str]:
        for key, value in self._variables.items():
            if key.startswith("HTTP_") or (value and key in _UNPREFIXED.values()):
                yield key.removeprefix("HTTP_").lower().replace("_", "-")
