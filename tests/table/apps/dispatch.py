"""Lets one server process host every site.

`X-Site` names the site and `X-Mount` its mount point. A request goes to the enforcer that was built when the
process started, unless `X-Instance` asks for one of its own, which lasts until the next such name.
`X-Await-Sync` holds a request until `policy-sync` has made its first read.
"""

import logging
import os
import pkgutil
from functools import lru_cache
from pathlib import Path

from pep_middleware.enforcer.components import builder_class
from tests.table.apps.syncing import Repeatable, await_first_reads


class Sites:
    def __init__(self, build, respond):
        """`build` takes the middleware's keywords and returns the protected app.

        `respond` makes the framework's response from a text and a status.
        """
        # At its most talkative, so that the search of the log for secrets has something to find.
        logging.basicConfig()
        logging.getLogger("pep_middleware").setLevel(logging.DEBUG)
        self._build = build
        self._respond = respond
        self._folder = Path(os.environ["TABLE_FOLDER"])
        sites = pkgutil.resolve_name(os.environ["TABLE_SITES"])
        self._sites = {site.name: site for site in sites if (self._folder / site.file_names[0]).exists()}
        self._shared = {name: self._new_app(name, None) for name in self._sites}
        self._own = lru_cache(maxsize=1)(self._new_app)

    def wsgi(self, environ, start_response):
        if "HTTP_X_AWAIT_SYNC" in environ:
            await_first_reads()
        mount = environ["HTTP_X_MOUNT"]
        environ |= {"SCRIPT_NAME": mount, "PATH_INFO": environ["PATH_INFO"].removeprefix(mount)}
        return self._app(environ["HTTP_X_SITE"], environ.get("HTTP_X_INSTANCE"))(environ, start_response)

    async def asgi(self, scope, receive, send):
        builder_class.set(Repeatable)  # Starlette builds the middleware for its first request.
        if scope["type"] == "lifespan":
            app = next(iter(self._shared.values()))
        else:
            headers = {name.decode(): value.decode("latin-1") for name, value in scope["headers"]}
            if "x-await-sync" in headers:
                await_first_reads()
            scope["root_path"] = headers["x-mount"]
            app = self._app(headers["x-site"], headers.get("x-instance"))
        await app(scope, receive, send)

    def _app(self, name, instance):
        return self._own(name, instance) if instance else self._shared[name]

    def _new_app(self, name, _instance):
        builder_class.set(Repeatable)
        site = self._sites[name]
        files = [self._folder / file_name for file_name in site.file_names]
        keywords = {"config": files if len(files) > 1 else files[0]}
        return self._build(keywords | (site.keywords(self._folder, self._respond) if site.keywords else {}))
