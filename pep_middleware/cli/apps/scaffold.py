"""A first config and matching authorization settings, from an app's routes. They admit nobody."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from ...config.fields import check_method, check_path_pattern
from ...config.syntax.patterns import Pattern
from .route import REST, USUAL_METHODS, AppRoute

LONGEST_NAME = 255  # Keycloak's column, for a URI too.

_SCOPES = {"GET": "view", "HEAD": "view", "POST": "create", "PUT": "update", "PATCH": "update"}


@dataclass(slots=True)
class ScaffoldPath:
    """One rule, for all the routes that have its pattern."""

    pattern: Pattern
    name: str
    """Its resource, which is named after the pattern less any format suffix."""
    methods: dict[str, str] = field(default_factory=dict)
    """The scope that each method needs."""
    routes: list[AppRoute] = field(default_factory=list)

    def entry(self) -> dict[str, Any]:
        methods = [method_entry(method, scope) for method, scope in self.methods.items()]
        return {"path": self.pattern.text, "name": self.name, "methods": methods}


class Scaffold:
    """The paths that `init` writes. Each has a resource of its own, so one permission opens one path."""

    def __init__(self, routes: Iterable[AppRoute]) -> None:
        self.left_out: list[str] = []
        by_shape: dict[object, ScaffoldPath] = {}
        # A format suffix comes after the route whose resource it shares.
        for route in sorted(routes, key=lambda route: route.without_suffix is not None):
            try:
                pattern = _pattern(route.admin_site or route.pattern)
                methods = [check_method(method) for method in route.methods or USUAL_METHODS]
                if len(pattern.text) > LONGEST_NAME or "*" in route.template.replace(REST, ""):
                    raise ValueError("cannot be written as a Keycloak URI")
                is_suffixed = route.without_suffix and not pattern.is_wildcard
                plain = _pattern(route.without_suffix or "") if is_suffixed else pattern
            except ValueError as error:
                self.left_out.append(f"{route.shown} {error}")
                continue
            name = by_shape[plain.rank].name if plain.rank in by_shape else plain.text
            path = by_shape.setdefault(pattern.rank, ScaffoldPath(pattern, name))
            path.routes.append(route)
            # With these, the method does not tell what a request does.
            does_anything = not route.methods or route.admin_site or route.is_graphql
            for method in methods:
                scope = dict(route.scopes).get(method) or _SCOPES.get(method, method.lower())
                is_clear = not does_anything and path.methods.get(method, scope) == scope
                path.methods[method] = scope if is_clear else "access"
        self.paths = sorted(by_shape.values(), key=lambda path: path.pattern.text)

    def __len__(self) -> int:
        return len(self.paths)

    def enforcer(self) -> dict[str, Any]:
        paths = [path.entry() for path in self.paths]
        return {"enforcement-mode": "ENFORCING", "unlisted-methods": "DENY", "paths": paths}

    def settings(self, client_id: str) -> dict[str, Any]:
        scopes = sorted({scope for path in self.paths for scope in path.methods.values()})
        return {
            "allowRemoteResourceManagement": True,
            "policyEnforcementMode": "ENFORCING",
            "decisionStrategy": "UNANIMOUS",
            "scopes": [{"name": scope} for scope in scopes],
            "resources": resources_of(self.paths, client_id),
            "policies": [],
        }


def method_entry(method: str, scope: str) -> dict[str, Any]:
    return {"method": method, "scopes": [scope]}


def resources_of(paths: Iterable[ScaffoldPath], client_id: str) -> list[dict[str, Any]]:
    """The paths' resources, as Keycloak exports them."""
    by_name: dict[str, list[ScaffoldPath]] = {}
    for path in paths:
        by_name.setdefault(path.name, []).append(path)
    return [
        {
            "name": name,
            "type": f"urn:{client_id}:resources:route",
            "uris": [path.pattern.text for path in sharing],
            "scopes": [
                {"name": scope}
                for scope in dict.fromkeys(scope for path in sharing for scope in path.methods.values())
            ],
        }
        for name, sharing in by_name.items()
    ]


def _pattern(text: str) -> Pattern:
    return check_path_pattern(text.rstrip("/") or "/")
