"""A request whose facts are in CGI variables: a WSGI environ, or Django's `META`."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from .raw import RawRequest

_UNPREFIXED = {"content-type": "CONTENT_TYPE", "content-length": "CONTENT_LENGTH"}


@contextmanager
def changed_headers(variables: dict[str, Any], changes: Mapping[str, str | None]) -> Iterator[None]:
    """Replace headers, or with None remove them, for the app alone: outer middleware needs the caller's."""

    def change(values: Mapping[str, str | None]) -> None:
        for variable, value in values.items():
            if value is None:
                variables.pop(variable, None)
            else:
                variables[variable] = value

    wanted = {variable_for(name): value for name, value in changes.items()}
    as_sent = {variable: variables.get(variable) for variable in wanted}
    change(wanted)
    try:
        yield
    finally:
        change(as_sent)


def variable_for(header: str) -> str:
    return _UNPREFIXED.get(header.lower()) or "HTTP_" + header.upper().replace("-", "_")


class CgiRequest(RawRequest):
    _variables: dict[str, Any]

    def remote_addr(self) -> str | None:
        return self._variables.get("REMOTE_ADDR") or None

    def header(self, name: str) -> str | None:
        value: str | None = self._variables.get(variable_for(name))
        return None if not value and name in _UNPREFIXED else value

    def header_items(self) -> Iterable[tuple[str, str]]:
        for key, value in self._variables.items():
            if key.startswith("HTTP_") or (value and key in _UNPREFIXED.values()):
                yield key.removeprefix("HTTP_").lower().replace("_", "-"), value
