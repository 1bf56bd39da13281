"""The entries of `paths`, merged into one rule for each pattern."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from .attribute_model import PathAttributes, keeps_envelope
from .claim_points import ClaimPoint, read_claim_points
from .model import AmPathEntry, Authentication, MethodEntry, MethodMode, Mode, PathEntry, UnlistedMethods
from .report import Place, Report
from .syntax.patterns import Pattern
from .syntax.placeholders import Template


@dataclass(frozen=True, slots=True)
class Rule:
    """All that the config says about one path pattern."""

    pattern: Pattern
    name: str | None
    name_template: Template | None
    mode: Mode
    methods: Mapping[str, MethodEntry]
    scopes: tuple[str, ...]
    unlisted_methods: UnlistedMethods | None
    claim_points: tuple[ClaimPoint, ...]
    attributes: PathAttributes | None
    authentication: Authentication | None
    inherits_attributes: bool
    inherits_authentication: bool
    """False if the rule says `"authentication": false`."""
    place: Place = field(compare=False)
    """The place of the first entry with this path."""
    method_places: Mapping[str, Place] = field(compare=False)

    def entry_for(self, method: str) -> MethodEntry | None:
        # The frameworks run the GET handler for HEAD.
        return self.methods.get(method) or (self.methods.get("GET") if method == "HEAD" else None)

    def authentication_for(self, method: str) -> Authentication | None:
        """What the path and the method demand together."""
        entry = self.entry_for(method)
        of_path, of_method = self.authentication, entry.authentication if entry else None
        if of_path is None or of_method is None:
            return of_path or of_method
        ages = [age for age in (of_path.max_age, of_method.max_age) if age is not None]
        return of_path.model_copy(
            update={"acr": of_method.acr or of_path.acr, "max_age": min(ages, default=None)}
        )


def inherited_authentication(rules: Iterable[Rule], method: str) -> Authentication | None:
    """What the rules that match a path demand, the winner first. The first to give a key decides it."""
    acr: tuple[str, ...] = ()
    max_age = None
    for rule in rules:
        if (own := rule.authentication_for(method)) is not None:
            acr = acr or own.acr
            max_age = max_age or own.max_age
        if not rule.inherits_authentication:
            break
    if not acr and max_age is None:
        return None
    return Authentication.model_construct(acr=acr, max_age=max_age)


def rule_with_attributes(rules: Iterable[Rule]) -> Rule | None:
    """Of the rules that match a path, the winner first, the one whose `attributes` apply."""
    for rule in rules:
        if rule.attributes is not None:
            return rule
        if not rule.inherits_attributes:
            break
    return None


@dataclass(frozen=True, slots=True)
class _Entry:
    place: Place
    value: PathEntry
    claim_points: tuple[ClaimPoint, ...]


def read_rules(
    paths: Iterable[tuple[Place, Any]],
    providers: Mapping[str, Callable[..., Any]] | None,
    report: Report,
    *,
    is_am: bool,
) -> tuple[Rule, ...]:
    by_pattern: dict[object, list[_Entry]] = {}
    for place, data in paths:
        entry = report.check(AmPathEntry if is_am else PathEntry, data, place)
        block = data.get("claim-information-point") if isinstance(data, dict) else None
        pattern = entry.path if entry else None
        points = read_claim_points(block, place.at("claim-information-point"), providers, report, pattern)
        if entry:
            _check_name_template(entry, place.at("name-template"), report)
            _check_attributes(entry, place.at("attributes"), report)
            same = by_pattern.setdefault((entry.path.rank, entry.path.trailing_slash), [])
            same.append(_Entry(place, entry, points))
    return tuple(_merge(entries, report) for entries in by_pattern.values())


def _merge(entries: list[_Entry], report: Report) -> Rule:
    """Merge the entries of one pattern. A contradiction is an error, or the entries' order would decide."""

    def agreed(key: str, read: Callable[[_Entry], Any]) -> Any:
        stated = [entry for entry in entries if read(entry) is not None]
        for entry in stated[1:]:
            if read(entry) != read(stated[0]):
                report.error(entry.place.at(key), f"contradicts {stated[0].place}, for the same path")
        return read(stated[0]) if stated else None

    def is_false(key: str) -> bool:
        stating = [entry for entry in entries if entry.value.states(key)]
        values = {getattr(entry.value, key) is None for entry in stating}
        if len(values) > 1:
            report.error(stating[-1].place.at(key), f"contradicts {stating[0].place}, for the same path")
        return True in values

    methods: dict[str, MethodEntry] = {}
    method_places: dict[str, Place] = {}
    for entry in entries:
        for index, method in enumerate(entry.value.methods):
            place = entry.place.at("methods", index)
            method_places.setdefault(method.method, place)
            if methods.setdefault(method.method, method) != method:
                report.error(place, f"{method.method} is listed twice for this path, with different settings")
            if entry.value.enforcement_mode is Mode.DISABLED:
                _check_public_method(method, place, report)
    agreed("path", lambda entry: entry.value.path.parameters)
    name = agreed("name", lambda entry: entry.value.name)
    name_template = agreed("name-template", lambda entry: entry.value.name_template)
    if name is not None and name_template is not None:
        report.error(entries[-1].place, "its path has both a 'name' and a 'name-template'; keep one")
    authentication = agreed("authentication", lambda entry: entry.value.authentication)
    mode = agreed("enforcement-mode", lambda entry: entry.value.enforcement_mode)
    if authentication and mode is Mode.DISABLED:
        report.error(entries[0].place.at("authentication"), "cannot be demanded on a DISABLED path")
    for method in methods.values():
        place = method_places[method.method].at("authentication")
        _check_authentication(method, mode, authentication, place, report)
    return Rule(
        pattern=min((entry.value.path for entry in entries), key=lambda pattern: pattern.text),
        name=name,
        name_template=name_template,
        mode=mode,
        authentication=authentication,
        inherits_authentication=not is_false("authentication"),
        inherits_attributes=not is_false("attributes"),
        methods=methods,
        scopes=tuple(sorted({scope for entry in entries for scope in entry.value.scopes})),
        attributes=agreed("attributes", lambda entry: entry.value.attributes),
        unlisted_methods=agreed("unlisted-methods", lambda entry: entry.value.unlisted_methods),
        claim_points=agreed("claim-information-point", lambda entry: entry.claim_points or None) or (),
        place=entries[0].place,
        method_places=method_places,
    )


def _check_authentication(
    method: MethodEntry, mode: Mode, of_path: Authentication | None, place: Place, report: Report
) -> None:
    if method.authentication is None:
        return
    if mode is Mode.DISABLED or method.enforcement_mode is MethodMode.DISABLED:
        report.error(place, "cannot be demanded of a DISABLED method")
    elif of_path and of_path.acr and not set(method.authentication.acr) <= set(of_path.acr):
        report.error(place.at("acr"), "must be among the path's 'acr' values, since a request must meet both")


def _check_name_template(entry: PathEntry, place: Place, report: Report) -> None:
    if entry.name_template is None:
        return
    if entry.enforcement_mode is Mode.PERMISSIVE:
        report.error(
            place, "cannot be PERMISSIVE: any caller could pass by naming a resource that does not exist"
        )
    for each in entry.name_template.placeholders:
        if each.source == "request.pathParameter" and each.argument not in entry.path.parameters:
            report.error(place, f"{entry.path.text!r} has no parameter {each.argument!r}")


def _check_attributes(entry: PathEntry, place: Place, report: Report) -> None:
    if entry.attributes and entry.attributes.records and not keeps_envelope(entry.path.text):
        message = "is under a wildcard, so what surrounds the records is filtered as a record too"
        report.advise(place.at("records"), f"{message}; give the list a path of its own")
    subject = entry.attributes.subject if entry.attributes else None
    if subject and subject.path_parameter and subject.path_parameter not in entry.path.parameters:
        message = f"{entry.path.text!r} has no parameter {subject.path_parameter!r}"
        report.error(place.at("subject", "path-parameter"), message)


def _check_public_method(method: MethodEntry, place: Place, report: Report) -> None:
    if method.enforcement_mode is MethodMode.ENFORCING:
        report.error(place, "cannot be enforced on a DISABLED path; disable the other methods instead")
    elif method.scopes:
        report.warn(place, "its scopes have no effect: the whole path is DISABLED; disable single methods")
