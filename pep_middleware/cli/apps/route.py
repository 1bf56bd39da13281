"""A route of an app, in the syntax of our path patterns."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from ...config.syntax.patterns import SOME_TEXT

USUAL_METHODS = ("GET", "POST", "PUT", "PATCH", "DELETE")
REST = "{*}"
"""In a template: a parameter that can span segments."""

_FRAMEWORKS = ("flask.", "fastapi.", "starlette.")


@dataclass(frozen=True, slots=True)
class AppRoute:
    template: str
    """Such as `/notes/{id}` or `/files/{*}/raw`."""
    methods: tuple[str, ...] | None
    """None if the handler gets every method."""
    handler: str
    is_built_in: bool = False
    """The framework added it unasked, as FastAPI does `/docs`."""
    admin_site: str | None = None
    """The pattern of the whole Django admin site that it is part of."""
    view: object = field(default=None, compare=False)
    """Equal for the routes that serve the same records. The handler's name cannot tell: lambdas share one."""

    @classmethod
    def of(cls, template: str, methods: Iterable[str] | None, handler: Any) -> "AppRoute":
        named = handler if hasattr(handler, "__qualname__") else type(handler)
        name = f"{named.__module__}.{named.__qualname__}"
        listed = None if methods is None else {method.upper() for method in methods}
        if listed and "GET" in listed:
            listed.discard("HEAD")  # It follows GET, here and in the enforcer.
        in_order = None if listed is None else tuple(sorted(listed, key=_place))
        is_built_in = name.startswith(_FRAMEWORKS) and "<locals>" in name
        return cls(template or "/", in_order, name, is_built_in, view=handler)

    @property
    def shown(self) -> str:
        return self.template.replace(REST, "*")

    @property
    def pattern(self) -> str:
        """The narrowest path pattern that covers the route."""
        before, rest, _ = self.template.partition(REST)
        return f"{before}*" if rest else before

    @property
    def sample(self) -> str:
        """A path that the route serves, and that no rule can name by a parameter's value."""
        return self._filled(2)

    def samples(self, depth: int) -> list[str]:
        """Paths that the route serves, with a spanning parameter at each length up to `depth`."""
        return list(dict.fromkeys(self._filled(length) for length in range(1, depth + 1)))

    def _filled(self, rest_length: int) -> str:
        rest = "/".join([SOME_TEXT] * rest_length)
        return re.sub(r"\{[^{}/]+\}", SOME_TEXT, self.template.replace(REST, rest))

    def serves(self, path: str) -> bool:
        pieces = re.split(r"(\{[^{}/]+\})", self.template.rstrip("/"))
        wild = (".*" if piece == REST else "[^/]+" for piece in pieces[1::2])
        expression = "".join(re.escape(text) + next(wild, "") for text in pieces[::2])
        return any(re.fullmatch(expression, spelling) for spelling in (path, path.rstrip("/")))


def from_angle_brackets(rule: str) -> str:
    """Convert Flask's and Django's `<converter:name>` to a template."""

    def convert(found: re.Match[str]) -> str:
        return REST if found[1] == "path" else f"{{{found[2]}}}"

    return re.sub(r"<(?:(\w+)(?:\(.*?\))?:)?(\w+)>", convert, rule)


def _place(method: str) -> tuple[int, str]:
    return USUAL_METHODS.index(method) if method in USUAL_METHODS else len(USUAL_METHODS), method
