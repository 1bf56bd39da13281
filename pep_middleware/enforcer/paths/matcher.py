"""What the config alone says about a request: the rule that applies, and what its method needs."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

from ...config.loading import Settings
from ...config.model import (
    Authentication,
    MethodEntry,
    MethodMode,
    Mode,
    PatternSyntax,
    ScopesMode,
    UnlistedMethods,
)
from ...config.rules import Rule, inherited_authentication, rule_with_attributes
from ...config.syntax.am_patterns import covers_every_path
from ..request.parsing import SAFE_METHODS
from ..request.recorded import RecordedRequest
from .am_rules import AmRules
from .ids import NamedIds, variants
from .index import Index, ranked
from .normalization import has_one_variant, path_variants


class AccessLevel(Enum):
    """What it takes to pass."""

    PUBLIC = auto()
    TOKEN = auto()
    PERMISSION = auto()
    CLOSED = auto()  # The method is not listed, and unlisted ones are denied.


class Requirement(NamedTuple):
    """What a method needs on a path: all of the scopes, or with `any_scope` one of them."""

    access: AccessLevel
    scopes: tuple[str, ...] = ()
    any_scope: bool = False
    needs_every_scope: bool = False
    """Whether the method is not listed, and so needs whatever scopes its resource turns out to have."""

    def is_met_by(self, scopes: Collection[str]) -> bool:
        return (any if self.any_scope and self.scopes else all)(map(scopes.__contains__, self.scopes))


@dataclass(slots=True)
class PathMatch:
    """The rule for one way of reading a request's path."""

    request: RecordedRequest
    variant: str | None
    """The path as it is read, or None for the request's own."""
    rule: Rule | None
    requirement: Requirement
    without_resource: Mode
    """What happens if the path turns out to have no resource."""
    overridden: Rule | None = None
    """A public `/*` that the server's resources override. Its attributes still apply."""
    matching: Sequence[Rule] = ()
    """All the rules that match, the winner first. It inherits `authentication` and `attributes` from them."""

    @property
    def path(self) -> str:
        return self.variant or self.request.path

    @property
    def authentication(self) -> Authentication | None:
        return inherited_authentication(self.matching, self.request.method)

    @property
    def attribute_rule(self) -> Rule | None:
        return rule_with_attributes(self.matching)


_PUBLIC = Requirement(AccessLevel.PUBLIC)
_UNLISTED = Requirement(AccessLevel.CLOSED)


class PathMatcher:
    """Matches requests against the config's `paths`."""

    def __init__(self, settings: Settings) -> None:
        self._enforcement = enforcement = settings.enforcement
        matching = settings.matching
        is_am = matching.pattern_syntax is PatternSyntax.AM
        self.index = Index(() if is_am else settings.rules)
        self.named_ids = NamedIds(() if is_am else (rule.pattern.text for rule in settings.rules))
        self._am_rules = AmRules(settings.rules, matching.case_sensitive is True) if is_am else None
        self.defers_to_server = not enforcement.lazy_load_paths and all(
            rule.mode is Mode.DISABLED for rule in settings.rules
        )
        """Whether the server's resources are the rules, because the config protects no path itself."""

    def matches(self, request: RecordedRequest) -> list[PathMatch]:
        """Every match that must allow the request."""
        path = request.path_for_patterns
        has_one_reading = self._am_rules is None and not request.other_paths and has_one_variant(path)
        if has_one_reading and not (self.named_ids and self._naming_an_id(path)):
            return [self._match(request, None, self._ranked(path))]
        return [match for each in (request.path, *request.other_paths) for match in self._all(request, each)]

    def _ranked(self, path: str) -> list[Rule]:
        return ranked(self.index.matching(path), path)

    def _all(self, request: RecordedRequest, written: str) -> list[PathMatch]:
        if self._am_rules is not None:
            applying, unruled = self._am_rules.applying(request, written)
            requirement = self._unlisted(request.method, None)
            matches = [
                self._match(request, path, self._am_rules.with_broader(request, path, rule) if rule else ())
                for path, rule in applying
            ]
            return matches + [PathMatch(request, path, None, requirement, Mode.DISABLED) for path in unruled]
        paths = path_variants(written)
        converted = [variant for path in paths for variant in self._naming_an_id(path)]
        return [self._match(request, path, self._ranked(path)) for path in (*paths, *converted)]

    def _naming_an_id(self, path: str) -> list[str]:
        """`/notes/07` may be note 7 or a note of its own, so a rule that names note 7 must allow it too."""
        found = []
        for variant in variants(path, self.named_ids):
            rule, own = self.index.best(variant.text), self.index.best(path)
            is_named_itself = own is not None and own.pattern.match(variant.text) is None
            if (
                rule
                and rule.pattern.match(path) is None
                and not (variant.may_be_another_version and is_named_itself)
            ):
                found.append(variant.text)
        return found

    def candidates(self, path: str) -> list[Rule]:
        """Every rule that matches. With AM patterns the path alone does not tell, so there is none."""
        return self.index.matching(path)

    def rule_for(self, path: str) -> Rule | None:
        rule = self.index.best(path)
        return None if rule is None or self._is_overridden(rule) else rule

    def _is_overridden(self, rule: Rule) -> bool:
        """A disabled catch-all covers only what the server's resources leave."""
        pattern = rule.pattern
        return self.defers_to_server and (
            covers_every_path(pattern.text) if pattern.is_opaque else pattern.is_catch_all
        )

    def _match(self, request: RecordedRequest, variant: str | None, matching: Sequence[Rule]) -> PathMatch:
        rule = matching[0] if matching else None
        if rule is None or self._is_overridden(rule):
            mode = self._enforcement.enforcement_mode if rule is None else rule.mode
            return PathMatch(
                request,
                variant,
                None,
                self._unlisted(request.method, None),
                mode,
                overridden=rule,
                matching=matching,
            )
        requirement = _PUBLIC if rule.mode is Mode.DISABLED else self.requirement(request.method, rule)
        return PathMatch(request, variant, rule, requirement, rule.mode, matching=matching)

    def requirement(self, method: str, rule: Rule) -> Requirement:
        entry = rule.entry_for(method)
        return self._unlisted(method, rule) if entry is None else _listed(entry)

    def _unlisted(self, method: str, rule: Rule | None) -> Requirement:
        enforcement = self._enforcement
        choice = (rule and rule.unlisted_methods) or enforcement.unlisted_methods
        if choice is UnlistedMethods.DENY:
            return _UNLISTED
        scopes = (method,) if enforcement.http_method_as_scope else rule.scopes if rule else ()
        lists_scopes = rule is not None and any(entry.scopes for entry in rule.methods.values())
        if choice is None and lists_scopes and not scopes and method not in SAFE_METHODS:
            return Requirement(AccessLevel.PERMISSION, needs_every_scope=True)
        return Requirement(AccessLevel.PERMISSION, scopes, any_scope=True)


def _listed(entry: MethodEntry) -> Requirement:
    if entry.enforcement_mode is MethodMode.DISABLED:
        return _PUBLIC
    if entry.scopes_enforcement_mode is ScopesMode.DISABLED:
        return Requirement(AccessLevel.TOKEN)
    return Requirement(AccessLevel.PERMISSION, entry.scopes, entry.scopes_enforcement_mode is ScopesMode.ANY)
