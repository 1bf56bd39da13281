"""A request as the endpoints read it, and their reply."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar
from urllib.parse import parse_qs

from ...engine.document import Node
from .._errors import Refusal, invalid_request

T = TypeVar("T")

DEFAULT_PAGE = 100


class Parameters:
    """A form or a query string."""

    def __init__(self, encoded: bytes) -> None:
        self.lists = parse_qs(encoded.decode(errors="replace"), keep_blank_values=True)

    def __contains__(self, name: str) -> bool:
        return name in self.lists

    def get(self, name: str) -> str | None:
        return self.lists[name][0] if name in self.lists else None

    def text(self, name: str) -> str:
        return self.get(name) or ""

    def flag(self, name: str, default: bool = False) -> bool:
        return self.text(name).lower() == "true" if name in self else default

    def number(self, name: str, otherwise: Refusal) -> int | None:
        if not self.text(name):
            return None
        if not re.fullmatch(r"[+-]?[0-9]{1,10}", self.text(name)):
            raise otherwise
        return int(self.text(name))

    def page(self, items: list[T], default_size: int = DEFAULT_PAGE) -> list[T]:
        first, size = max(self.number("first", not_found()) or 0, 0), self.number("max", not_found())
        size = default_size if size is None else size
        return items[first:] if size < 0 else items[first : first + size]


@dataclass(repr=False)
class Call:
    """An HTTP request to an endpoint. Header names are in lower case."""

    headers: Mapping[str, str]
    query: Parameters
    body: bytes
    form: Parameters = field(init=False)

    def __post_init__(self) -> None:
        self.form = Parameters(self.body if self._has_type("application/x-www-form-urlencoded") else b"")

    def credentials(self, scheme: str) -> str | None:
        given, _, value = self.headers.get("authorization", "").partition(" ")
        return value.strip() if given.lower() == scheme else None

    def json(self) -> Node:
        if "content-type" in self.headers and not self._has_type("application/json"):
            raise Refusal(415, "The content-type header value did not match the value in @Consumes")
        try:
            return Node(json.loads(self.body or b"null"))
        except (ValueError, RecursionError):
            raise invalid_request("Cannot parse the JSON") from None

    def _has_type(self, media_type: str) -> bool:
        return self.headers.get("content-type", "").lower().startswith(media_type)


@dataclass(frozen=True, slots=True, repr=False)
class Reply:
    """An endpoint's HTTP response. `body` is sent as JSON."""

    body: Any = None
    status: int = 200
    headers: Mapping[str, str] = field(default_factory=dict)


NO_CONTENT = Reply(status=204)


def not_found() -> Refusal:
    return Refusal(404, "HTTP 404 Not Found")


def contains(text: str | None, pattern: str) -> bool:
    """Search as Keycloak does: for a substring in any letter case, in which `*` stands for anything."""
    if text is None:
        return False
    position, text = 0, text.lower()
    for part in pattern.lower().split("*"):
        position = text.find(part, position)
        if position < 0:
            return False
        position += len(part)
    return True
