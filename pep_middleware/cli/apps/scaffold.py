"""A first config and matching authorization settings, from an app's routes. They admit nobody."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from ...config.fields import check_method, check_path_pattern
from ...config.syntax.patterns import Pattern
from .route import USUAL_METHODS, AppRoute

_SCOPES = {"GET": "view", "HEAD": "view", "POST": "create", "PUT": "update", "PATCH": "update"}
_LONGEST_NAME = 255  # Keycloak's column, for a URI too.


@dataclass(slots=True)
class _Path:
    pattern: Pattern
    methods: dict[str, str] = field(default_factory=dict)
    """The scope that each method needs."""


class Scaffold:
    """The paths that `init` writes. Each has a resource of its own, so one permission opens one path."""

    def __init__(self, routes: Iterable[AppRoute]) -> None:
        self.left_out: list[str] = []
        self.for_any_method: list[str] = []
        self.admin_sites: set[str] = set()
        by_shape: dict[object, _Path] = {}
        for route in routes:
            try:
                pattern = check_path_pattern(route.admin_site or route.pattern.rstrip("/") or "/")
                methods = [check_method(method) for method in route.methods or USUAL_METHODS]
                if len(pattern.text) > _LONGEST_NAME or ("*" in route.template.replace("{*}", "")):
                    raise ValueError("cannot be written as a Keycloak URI")
            except ValueError as error:
                self.left_out.append(f"{route.shown} {error}")
                continue
            if route.admin_site:
                self.admin_sites.add(pattern.text)
            elif route.methods is None:
                self.for_any_method.append(pattern.text)
            path = by_shape.setdefault(pattern.rank, _Path(pattern))
            for method in methods:
                # A handler that runs for any method may do anything for any of them.
                takes_any = not route.methods or route.admin_site
                scope = "access" if takes_any else _SCOPES.get(method, method.lower())
                if scope == "access" or method not in path.methods:
                    path.methods[method] = scope
        self._paths = sorted(by_shape.values(), key=lambda path: path.pattern.text)

    def __len__(self) -> int:
        return len(self._paths)

    def enforcer(self) -> dict[str, Any]:
        paths = [
            {
                "path": path.pattern.text,
                "name": path.pattern.text,
                "methods": [{"method": method, "scopes": [scope]} for method, scope in path.methods.items()],
            }
            for path in self._paths
        ]
        return {"enforcement-mode": "ENFORCING", "unlisted-methods": "DENY", "paths": paths}

    def settings(self, client_id: str) -> dict[str, Any]:
        scopes = sorted({scope for path in self._paths for scope in path.methods.values()})
        return {
            "allowRemoteResourceManagement": True,
            "policyEnforcementMode": "ENFORCING",
            "decisionStrategy": "UNANIMOUS",
            "scopes": [{"name": scope} for scope in scopes],
            "resources": [
                {
                    "name": path.pattern.text,
                    "type": f"urn:{client_id}:resources:route",
                    "uris": [path.pattern.text],
                    "scopes": [{"name": scope} for scope in dict.fromkeys(path.methods.values())],
                }
                for path in self._paths
            ],
            "policies": [],
        }
