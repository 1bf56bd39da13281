"""A route of an app, in the syntax of our path patterns."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

from ...config.syntax.patterns import SOME_TEXT

USUAL_METHODS = ("GET", "POST", "PUT", "PATCH", "DELETE")
REST = "{*}"
"""In a template: a parameter that can span segments."""

_FRAMEWORKS = ("flask.", "fastapi.", "starlette.", "litestar._openapi.")
_API_DOCS = re.compile(r"^litestar\._openapi\.|\.(openapi|swagger|redoc)\w*$")
_GRAPHQL_LIBRARIES = re.compile(r"(ariadne|strawberry|graphene_django|graphql_server|flask_graphql)(\.|$)")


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
    without_suffix: str | None = None
    """For a format suffix such as `/notes.{format}`, the template of the route that it repeats."""
    is_graphql: bool = False
    is_frontend: bool = False
    """It serves a browser app's files, as FastAPI's `frontend()` does."""
    scopes: tuple[tuple[str, str], ...] = ()
    """Methods that do something else than usual here, each with its scope."""
    inner_cors: str | None = None
    """The CORS middleware that would answer the route's preflights, if the enforcer did not run first."""
    fault: str | None = None
    """What is wrong with its view's own settings."""

    @classmethod
    def of(cls, template: str, methods: Iterable[str] | None, handler: Any) -> "AppRoute":
        named = handler if hasattr(handler, "__qualname__") else type(handler)
        name = f"{named.__module__}.{named.__qualname__}"
        listed = None if methods is None else {method.upper() for method in methods}
        if listed and "GET" in listed:
            listed.discard("HEAD")  # It follows GET, here and in the enforcer.
        in_order = None if listed is None else tuple(sorted(listed, key=_place))
        is_built_in = name.startswith(_FRAMEWORKS) and "<locals>" in name
        is_graphql = template.rstrip("/").lower().endswith("/graphql") or any(
            _GRAPHQL_LIBRARIES.match(each.__module__ or "") for each in getattr(named, "__mro__", [named])
        )
        return cls(template or "/", in_order, name, is_built_in, view=handler, is_graphql=is_graphql)

    @property
    def is_api_docs(self) -> bool:
        """Whether it is the framework's OpenAPI document, or a page that shows it."""
        return self.is_built_in and _API_DOCS.search(self.handler) is not None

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
        dot = "." * (found[1] or "").startswith("drf_format_suffix")  # That converter matches the dot too.
        return REST if found[1] == "path" else f"{dot}{{{found[2]}}}"

    return re.sub(r"<(?:([\w.-]+)(?:\(.*?\))?:)?(\w+)>", convert, rule)


def from_braces(path: str) -> str:
    """Convert Starlette's and Litestar's `{name:converter}` to a template."""
    return re.sub(
        r"\{(\w+) *: *(\w+)\}", lambda found: REST if found[2] == "path" else f"{{{found[1]}}}", path
    )


def wrapped_by(function: Any) -> Iterator[Any]:
    """A function, and then each that its decorators have wrapped."""
    while function is not None:
        yield function
        function = getattr(function, "__wrapped__", None)


def enclosed(function: Any, name: str) -> Any:
    """The value of a variable in a function's closure, or None."""
    names = getattr(getattr(function, "__code__", None), "co_freevars", ())
    return function.__closure__[names.index(name)].cell_contents if name in names else None


def _place(method: str) -> tuple[int, str]:
    return USUAL_METHODS.index(method) if method in USUAL_METHODS else len(USUAL_METHODS), method
