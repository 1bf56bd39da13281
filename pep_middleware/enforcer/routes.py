"""What the config alone says about a request: the rule that applies, and what its method needs."""

from dataclasses import dataclass
from enum import Enum, auto

from ..config.loading import Settings
from ..config.model import MethodEntry, MethodMode, Mode, ScopesMode, UnlistedMethods
from ..config.rules import Rule
from .index import Index
from .spellings import readings


class Needs(Enum):
    NOTHING = auto()
    TOKEN = auto()
    PERMISSION = auto()
    LISTED_METHOD = auto()  # Never met: the method is not listed, and unlisted ones are denied.


@dataclass(frozen=True, slots=True)
class Requirement:
    needs: Needs
    scopes: tuple[str, ...] = ()
    any_scope: bool = False

    def is_met_by(self, scopes: frozenset[str]) -> bool:
        if self.any_scope and self.scopes:
            return not scopes.isdisjoint(self.scopes)
        return scopes.issuperset(self.scopes)


@dataclass(slots=True)
class Route:
    """One reading of the path."""

    path: str
    rule: Rule | None
    requirement: Requirement
    without_resource: Mode
    """What happens if the path turns out to have no resource."""


_PUBLIC = Requirement(Needs.NOTHING)
_UNLISTED = Requirement(Needs.LISTED_METHOD)


class Router:
    def __init__(self, settings: Settings) -> None:
        self._enforcement = enforcement = settings.enforcement
        self._rules = Index(settings.rules)
        self.defers_to_server = not enforcement.lazy_load_paths and all(
            rule.mode is Mode.DISABLED for rule in settings.rules
        )
        """Whether the server's resources are the rules, because the config protects no path itself."""

    def routes(self, method: str, path: str) -> list[Route]:
        return [self._route(method, reading) for reading in readings(path)]

    def rule_for(self, path: str) -> tuple[Rule | None, Mode]:
        """The rule that applies, and what happens if the path turns out to have no resource."""
        rule = self._rules.best(path)
        if rule is None:
            return None, self._enforcement.enforcement_mode
        gives_way = self.defers_to_server and rule.pattern.is_catch_all
        return None if gives_way else rule, rule.mode

    def _route(self, method: str, path: str) -> Route:
        rule, mode = self.rule_for(path)
        if rule is None:
            return Route(path, None, self._unlisted(method, None), mode)
        return Route(path, rule, _PUBLIC if mode is Mode.DISABLED else self._requirement(method, rule), mode)

    def _requirement(self, method: str, rule: Rule) -> Requirement:
        entry = rule.methods.get(method)
        if entry is None and method == "HEAD":  # The frameworks run the GET handler for it.
            entry = rule.methods.get("GET")
        return self._unlisted(method, rule) if entry is None else _listed(entry)

    def _unlisted(self, method: str, rule: Rule | None) -> Requirement:
        enforcement = self._enforcement
        if ((rule and rule.unlisted_methods) or enforcement.unlisted_methods) is UnlistedMethods.DENY:
            return _UNLISTED
        scopes = (method,) if enforcement.http_method_as_scope else rule.scopes if rule else ()
        return Requirement(Needs.PERMISSION, scopes, any_scope=True)


def _listed(entry: MethodEntry) -> Requirement:
    if entry.enforcement_mode is MethodMode.DISABLED:
        return _PUBLIC
    if entry.scopes_enforcement_mode is ScopesMode.DISABLED:
        return Requirement(Needs.TOKEN)
    return Requirement(Needs.PERMISSION, entry.scopes, entry.scopes_enforcement_mode is ScopesMode.ANY)
