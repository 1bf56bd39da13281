"""What the config alone says about a request: the rule that applies, and what its method needs."""

from dataclasses import dataclass
from enum import Enum, auto

from ...config.loading import Settings
from ...config.model import MethodEntry, MethodMode, Mode, PatternSyntax, ScopesMode, UnlistedMethods
from ...config.rules import Rule
from ...config.syntax.am_patterns import covers_every_path
from ..decision import Refused
from ..request.base import Request
from .am_rules import AmRules
from .ids import NamedIds, variants
from .index import Index
from .normalization import has_one_reading, readings


class AccessLevel(Enum):
    NOTHING = auto()
    TOKEN = auto()
    PERMISSION = auto()
    LISTED_METHOD = auto()  # Never met: the method is not listed, and unlisted ones are denied.


@dataclass(frozen=True, slots=True)
class Requirement:
    needs: AccessLevel
    scopes: tuple[str, ...] = ()
    any_scope: bool = False

    def is_met_by(self, scopes: frozenset[str]) -> bool:
        if self.any_scope and self.scopes:
            return not scopes.isdisjoint(self.scopes)
        return scopes.issuperset(self.scopes)


@dataclass(slots=True)
class PathMatch:
    """One reading of the path."""

    path: str
    rule: Rule | None
    requirement: Requirement
    without_resource: Mode
    """What happens if the path turns out to have no resource."""
    gave_way: Rule | None = None
    """A public `/*` that leaves the decision to the server's resources. Its attributes still apply."""


_PUBLIC = Requirement(AccessLevel.NOTHING)
_UNLISTED = Requirement(AccessLevel.LISTED_METHOD)


class PathMatcher:
    def __init__(self, settings: Settings) -> None:
        self._enforcement = enforcement = settings.enforcement
        matching = settings.matching
        is_am = matching.pattern_syntax is PatternSyntax.AM
        self._rules = Index(() if is_am else settings.rules)
        self._named_ids = NamedIds(() if is_am else (rule.pattern.text for rule in settings.rules))
        self._am_rules = AmRules(settings.rules, matching.case_sensitive is True) if is_am else None
        self.reads_only_the_path = not is_am
        self.defers_to_server = not enforcement.lazy_load_paths and all(
            rule.mode is Mode.DISABLED for rule in settings.rules
        )
        """Whether the server's resources are the rules, because the config protects no path itself."""

    def routes(self, request: Request) -> list[PathMatch]:
        """The request must be allowed on every one."""
        return [route for path in (request.path, *request._other_paths) for route in self._on(request, path)]

    def _on(self, request: Request, written: str) -> list[PathMatch]:
        method = request.method
        if self._am_rules is not None:
            applying, unruled = self._am_rules.applying(request, written)
            routes = [self._route(method, path, rule) for path, rule in applying]
            return routes + [
                PathMatch(path, None, self._unlisted(method, None), Mode.DISABLED) for path in unruled
            ]
        paths = readings(written)
        ruled = [(path, self._rules.best(path)) for path in paths]
        ruled += [variant for path in paths for variant in self._naming_an_id(path)]
        return [self._route(method, path, rule) for path, rule in ruled]

    def _naming_an_id(self, path: str) -> list[tuple[str, Rule]]:
        """`/notes/07` may be note 7 or a note of its own, so a rule that names note 7 must allow it too."""
        ruled = ((text, self._rules.best(text)) for text, _ in variants(path, self._named_ids))
        return [(text, rule) for text, rule in ruled if rule and rule.pattern.match(path) is None]

    def has_one_rule(self, path: str) -> bool:
        """Whether no rule but the path's own can apply to it."""
        try:
            return has_one_reading(path) and not (self._named_ids and self._naming_an_id(path))
        except Refused:
            return False

    def candidates(self, path: str) -> list[Rule]:
        """Every rule that matches. With AM patterns the path alone does not tell, so there is none."""
        return self._rules.matching(path)

    def rule_for(self, path: str) -> Rule | None:
        rule = self._rules.best(path)
        return None if rule is None or self._gives_way(rule) else rule

    def _gives_way(self, rule: Rule) -> bool:
        """A disabled catch-all covers only what the server's resources leave."""
        pattern = rule.pattern
        return self.defers_to_server and (
            covers_every_path(pattern.text) if pattern.is_opaque else pattern.is_catch_all
        )

    def _route(self, method: str, path: str, rule: Rule | None) -> PathMatch:
        if rule is None or self._gives_way(rule):
            mode = self._enforcement.enforcement_mode if rule is None else rule.mode
            return PathMatch(path, None, self._unlisted(method, None), mode, gave_way=rule)
        requirement = _PUBLIC if rule.mode is Mode.DISABLED else self.requirement(method, rule)
        return PathMatch(path, rule, requirement, rule.mode)

    def requirement(self, method: str, rule: Rule) -> Requirement:
        entry = rule.methods.get(method)
        if entry is None and method == "HEAD":  # The frameworks run the GET handler for it.
            entry = rule.methods.get("GET")
        return self._unlisted(method, rule) if entry is None else _listed(entry)

    def _unlisted(self, method: str, rule: Rule | None) -> Requirement:
        enforcement = self._enforcement
        if ((rule and rule.unlisted_methods) or enforcement.unlisted_methods) is UnlistedMethods.DENY:
            return _UNLISTED
        scopes = (method,) if enforcement.http_method_as_scope else rule.scopes if rule else ()
        return Requirement(AccessLevel.PERMISSION, scopes, any_scope=True)


def _listed(entry: MethodEntry) -> Requirement:
    if entry.enforcement_mode is MethodMode.DISABLED:
        return _PUBLIC
    if entry.scopes_enforcement_mode is ScopesMode.DISABLED:
        return Requirement(AccessLevel.TOKEN)
    return Requirement(AccessLevel.PERMISSION, entry.scopes, entry.scopes_enforcement_mode is ScopesMode.ANY)
