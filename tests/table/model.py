"""What the table is made of: sites, rows, scenarios and expected answers.

A config or an expected header may hold a marker such as `<server>`; `Environment.fill` lists them.

`needs` names what a row cannot run without: `https` and `keytool` (real Keycloak and a JDK), `websocket` and
`chunked` (a framework that has them) and `python` (our enforcer, as the row has no meaning for Java's).
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from tests.table.realms import REALM, SECRET

PYTHON = frozenset({"python"})


@dataclass(frozen=True)
class Answer:
    """What a request must meet. A member left at None is not checked."""

    statuses: tuple[int, ...]
    handler_runs: bool = False
    headers: Mapping[str, str | None] = field(default_factory=dict)  # A whole-value regex; None for absent.
    resources: frozenset[str] | None = None  # The names of the permissions in the handler's context.
    pushed: Mapping[str, list[str]] | None = None  # The claims that came back in those permissions.
    told: Any = None  # The context's reply to the row's question.
    calls: int | None = None  # Calls to the server, on a site behind the relay.
    decisions: int | None = None  # Those of them that ask for a decision.
    problem: bool = False  # The body is the enforcer's own problem report.


@dataclass(frozen=True)
class Java:
    """What the Java enforcer answers instead, and that difference's name in docs/java-differences.md."""

    answer: Answer
    difference: str


@dataclass(frozen=True)
class Site:
    """An app behind one enforcer."""

    name: str
    config: Mapping[str, Any] | list[Mapping[str, Any] | Path]  # A list is split over as many files.
    save: Callable[[str], bytes] = str.encode  # From the JSON text to the bytes of the file.
    keywords: Callable[..., Mapping[str, Any]] | None = None  # From the folder and a response class.
    mount: str = ""
    signs_in_at: str = "<server>"  # Keycloak honours a token only under the name that it was issued through.
    needs: frozenset[str] = frozenset()
    java: Java | None = None  # For each of its rows that states nothing itself.

    @property
    def file_names(self):
        more = range(2, len(self.config) + 1) if isinstance(self.config, list) else ()
        return [f"{self.name}.json", *(f"{self.name}.{number}.json" for number in more)]


@dataclass(frozen=True)
class Row:
    """One request. The caller's token goes where a header says `<token>`, or else into Authorization."""

    title: str
    site: Site
    request: str  # "METHOD target", sent as written.
    caller: Callable[..., str] | None
    expect: Answer | dict[tuple, Answer]  # By version of Keycloak, if that matters; see `for_version`.
    java: Java | None = None
    headers: Mapping[str, str] = field(default_factory=dict)
    body: bytes = b""
    chunked: bool = False
    ask: Sequence[Any] = ()  # A question that the handler puts to its context; see apps/handler.py.
    patient: bool = False  # Repeat the request while it gets 503, as Retry-After invites.
    needs: frozenset[str] = frozenset()

    @property
    def rows(self):
        return [self]

    @property
    def all_needs(self):
        return self.needs | self.site.needs | ({"chunked"} if self.chunked else set())

    @property
    def in_java(self):
        return self.java or self.site.java


@dataclass(frozen=True)
class Scenario:
    """Rows sent in order to one new enforcer, with events (functions of the `Requester`) between them."""

    title: str
    steps: Sequence[Row | Callable[..., None]]

    @property
    def rows(self):
        return [step for step in self.steps if isinstance(step, Row)]


def flat(settings=None, *, client="api", server="<server>", realm=REALM):
    """A config in the layout of policy-enforcer.json."""
    connection = {"realm": realm, "auth-server-url": server, "resource": client}
    return {**connection, "credentials": {"secret": SECRET}, **(settings or {})}


def adapter(enforcer, settings=None, **connection):
    """A config in the layout of keycloak.json."""
    return {**flat(settings, **connection), "policy-enforcer": enforcer}


def relayed(name, settings, *, client="api", **options):
    """A site that reaches the server through the relay, which counts its calls and can fail them."""
    return Site(name, flat(settings, client=client, server="<relay>"), signs_in_at="<relay>", **options)


def method(name, *scopes, mode=None):
    return {"method": name, "scopes": list(scopes)} | ({"scopes-enforcement-mode": mode} if mode else {})


def public(path):
    return {"path": path, "enforcement-mode": "DISABLED"}


ALBUMS = {"path": "/albums/{id}", "methods": [method("GET", "view"), method("PUT", "edit")]}
REPORTS = {"path": "/reports"}
ADMIN = {"path": "/admin/*"}
