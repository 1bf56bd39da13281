"""A reader of docs/getting-started.md, with an app that has no middleware yet."""

import json
import os
import re
import shlex

from tests.support.docs import DOCS, blocks, code, sections, tables
from tests.support.examples import PATH
from tests.support.processes import accepts_connections, free_port, running
from tests.support.terminal import Terminal

PAGE = (DOCS / "getting-started.md").read_text("utf-8")
FRAMEWORKS = {name: code(" ".join(cells)) for name, *cells in tables(PAGE)[0]}

_FLASK = """
from flask import Flask

app = Flask(__name__)
app.get("/notes", endpoint="list")(lambda: ["Buy milk"])
app.delete("/notes/<int:number>", endpoint="delete")(lambda number: {})
"""
_FASTAPI = """
from fastapi import FastAPI

app = FastAPI()
app.get("/notes")(lambda: ["Buy milk"])
app.delete("/notes/{number}")(lambda number: {})
"""
_DJANGO_URLS = """
from django.http import JsonResponse

urlpatterns += [
    path("notes", lambda request: JsonResponse(["Buy milk"], safe=False)),
    path("notes/<int:number>", lambda request, number: JsonResponse({})),
]
"""
# The file that gets the routes, those routes, and the file that gets the middleware.
_APPS = {
    "Flask": ("app.py", _FLASK, "app.py"),
    "FastAPI": ("main.py", _FASTAPI, "main.py"),
    "Django": ("mysite/urls.py", _DJANGO_URLS, "mysite/settings.py"),
}


class Reader:
    """Follows the page with their own framework, Keycloak address, realm name and port."""

    def __init__(self, framework, folder, keycloak_url, realm):
        self.terminal, self._port = Terminal(folder), free_port()
        app, start = FRAMEWORKS[framework]
        own = {"app:app": app, "http://localhost:8080": keycloak_url, "myrealm": realm, "8000": self._port}
        page, self._start = (
            re.sub("|".join(own), lambda found: str(own[found[0]]), text) for text in (PAGE, start)
        )
        self.steps = [text for heading, text in sections(page).items() if heading[0].isdigit()]
        routes_file, routes, self._middleware_file = _APPS[framework]
        if framework == "Django":
            self.terminal.run("django-admin startproject mysite .")
        self._append(routes_file, routes)

    def use_kcadm(self, program):
        """With a session file of its own, and the password that a person would type at its prompt."""
        wrapper = self.terminal.folder / "bin" / "kcadm.sh"
        wrapper.parent.mkdir()
        session = wrapper.with_name("session.json")
        wrapper.write_text(f'#!/bin/sh\nexec "{program}" "$@" --config "{session}"\n')
        wrapper.chmod(0o755)
        self.terminal.environment |= {
            "PATH": f"{wrapper.parent}{os.pathsep}{PATH}",
            "KC_CLI_PASSWORD": "admin",
            "KC_OPTS": "-XX:TieredStopAtLevel=1",  # Halves the time that each call takes to start.
        }

    def follow(self, step, by_hand=None):
        """Runs a step's commands, or `by_hand` in place of those for kcadm. Returns the sessions' results."""
        for script in blocks(step, "sh"):
            by_hand() if by_hand and "kcadm.sh" in script else self.terminal.run(script)
        return [done for session in blocks(step, "console") for done in self.terminal.replay(session)]

    def follow_all(self, set_up=None, permit=None, let_it_view=None):
        protect, create, refuse, grant, call, sync = self.steps
        (init,) = self.follow(protect)
        lines = re.findall(r"^ +(.*(?:PolicyEnforcerMiddleware|POLICY_ENFORCER).*\n)", init.stdout, re.M)
        assert len(lines) == 2, init.stdout + init.stderr
        self._append(self._middleware_file, "".join(lines))

        push, check = self.follow(create, set_up)
        assert push.returncode == 0, push.stdout + push.stderr
        assert check.returncode == 0, check.stdout + check.stderr
        assert [done.returncode for done in self.follow(refuse)] == [1]
        self.follow(grant, permit)
        with running(
            shlex.split(self._start),
            log=self.terminal.folder / "app.log",
            ready=lambda: accepts_connections(self._port),
            cwd=self.terminal.folder,
            # With RUN_MAIN, Django serves in this process, and leaves no child behind.
            env=self.terminal.environment | {"RUN_MAIN": "true"},
        ):
            assert ["Buy milk" in done.stdout for done in self.follow(call)] == [False, True, False]

        config, (key,) = self.terminal.folder / "keycloak.json", blocks(sync, "json")
        config.write_text(json.dumps(json.loads(config.read_text()) | json.loads(key)))
        assert [done.returncode for done in self.follow(sync, let_it_view)] == [0]

    def _append(self, name, text):
        with (self.terminal.folder / name).open("a") as file:
            file.write(text)
