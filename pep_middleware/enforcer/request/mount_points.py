"""The paths that an ASGI app may route, given the scope's `path` and `root_path`.

ASGI leaves it to the app to cut the mount point off the path, and the frameworks do that differently:

    Starlette       at the start, and only if a slash follows
    Django, Quart   at the start, whatever follows: `/apiadmin` is `admin` under `/api`
    Litestar        wherever it first occurs: `/public/api/admin` is `/admin`
"""

import sys
from urllib.parse import urlparse

from starlette.applications import Starlette
from starlette.routing import Host, Mount, Router
from starlette.staticfiles import StaticFiles
from starlette.types import Scope

from ...runtime.wrappers import layers
from .parsing import rooted

_QUART_NOT_FOUND = "/ "  # What Quart routes when the path is not beneath the mount point.


class MountPoint:
    """How one app reads its mount point. For an app that is not recognised, every way counts."""

    def __init__(self, app: object) -> None:
        self._starlette = _starlette_in(app)
        bases = {(base.__module__, base.__name__) for layer in layers(app) for base in type(layer).__mro__}
        self._is_django = self._starlette is None and ("django.core.handlers.asgi", "ASGIHandler") in bases
        self._is_quart = ("quart.app", "Quart") in bases

    def paths(self, scope: Scope) -> tuple[str, ...]:
        """Each path that the app may route, without the mount point. The likeliest is first."""
        # `FastAPI(root_path=...)` sets it too late for a middleware that is wrapped round the app.
        if own_root := getattr(self._starlette, "root_path", ""):
            scope["root_path"] = own_root
        path, root = scope["path"], scope.get("root_path") or ""
        forced_root = "" if self._starlette else _django_script_name()
        if not path.startswith("/") and not _is_only_a_path(path):
            return (path,)  # Quart would read it as a URL. It is refused for having no leading slash.
        if self._is_django:
            return (rooted(path.removeprefix(forced_root or root)),)
        if not root and not forced_root:
            return (rooted(path),)
        rest = path.removeprefix(root)
        if not rooted(rest).startswith("/"):
            return (rest,)  # uvicorn puts the mount point in front of an absolute URL too.
        usual = rooted(rest if rest[:1] in ("", "/") else path)
        found = [usual, rooted(rest), rooted(path.partition(root)[2]) if root and root in path else usual]
        if forced_root:
            found.append(rooted(path.removeprefix(forced_root)))
        if self._is_quart and root and (not rest or rest == path):
            found.append(_QUART_NOT_FOUND)
        paths = tuple(dict.fromkeys(found))
        return (usual,) if len(paths) > 1 and _is_all_starlette(self._starlette, usual) else paths


def _is_all_starlette(router: Starlette | Router | None, path: str) -> bool:
    """Whether Starlette alone routes the path. A mounted app of another kind reads it again.

    An empty path stands for any.
    """
    if router is None:
        return False
    for route in router.routes:
        if isinstance(route, Mount | Host) and not isinstance(route.app, StaticFiles):
            prefix = route.path.partition("{")[0] if isinstance(route, Mount) else ""
            if (not path or path.startswith(prefix)) and not _is_all_starlette(_starlette_in(route.app), ""):
                return False
    return True


def _starlette_in(app: object) -> Starlette | Router | None:
    return next((layer for layer in layers(app) if isinstance(layer, Starlette | Router)), None)


def _django_script_name() -> str:
    """Django's FORCE_SCRIPT_NAME, which replaces `root_path`. Django is not imported for it."""
    settings = getattr(sys.modules.get("django.conf"), "settings", None)
    if settings is None or not settings.configured:
        return ""
    if sys.modules["django"].VERSION < (5, 0):  # Under ASGI, those route by `root_path` alone.
        return ""
    return settings.FORCE_SCRIPT_NAME or ""


def _is_only_a_path(text: str) -> bool:
    try:
        return urlparse(text).path == text
    except ValueError:
        return False
