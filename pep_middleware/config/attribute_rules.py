"""The `attribute-authorization` block, with errors and warnings for what can never apply."""

import functools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import product

from .attribute_model import (
    Applicability,
    AttributeAuthorization,
    AttributeRule,
    Name,
    Operation,
    PathAttributes,
    Requirement,
    RuleList,
    Selection,
    Verdict,
)
from .errors import nearest
from .report import Place, Report
from .sources import Document

_KEY = "attribute-authorization"

_Case = tuple[Operation, Name]

_Wanted = tuple[str, str]
"""What a requirement looks at, such as `scope`, and one value that it wants there."""


def read_rule_lists(
    document: Document, paths: Sequence[tuple[str, PathAttributes]], report: Report
) -> tuple[RuleList, ...]:
    place = document.place(_KEY)
    if _KEY not in document.values:
        if paths:
            report.error(place, f"is required, because the path {paths[0][0]!r} has 'attributes'")
        return ()
    block = report.check(AttributeAuthorization, document.values[_KEY], place)
    if block is None:
        return ()
    lists = block.rule_list
    contexts = {context for each in lists for context in each.select_rule_list_when.context_requirement}
    by_context: dict[str, list[PathAttributes]] = defaultdict(list)
    for path, attributes in paths:
        by_context[attributes.context].append(attributes)
        if attributes.context not in contexts:
            hint = f"the nearest is {nearest(attributes.context, contexts)!r}"
            report.warn(place, f"no rule list has the context of {path!r}, so it is always refused; {hint}")
    served = functools.cache(lambda own: _ContextPaths([by_context[context] for context in own]))
    earlier: dict[str, _SelectionIndex] = defaultdict(_SelectionIndex)
    for number, rule_list in enumerate(lists):
        selection = rule_list.select_rule_list_when
        own = frozenset(selection.context_requirement)
        reached = [context for context in own if not earlier[context].shadows(selection)]
        for context in reached:
            earlier[context].add(selection)
        _check_list(rule_list, bool(reached), served(own), place.at("rule-list", number), report)
    return tuple(map(_with_denials_first, lists))


def _with_denials_first(rule_list: RuleList) -> RuleList:
    """Repeat each denial before the wider allow rule that would shadow it, since it was written to apply."""
    early: dict[int, list[AttributeRule]] = defaultdict(list)
    for rule, first_rules in zip(rule_list.rule, _first_rules(rule_list), strict=True):
        for (operation, name), first in first_rules.items():
            if _overrules(rule, (operation, name), rule_list.rule[first]):
                early[first].append(
                    rule.model_copy(update={"access_operation": (operation,), "attribute": (name,)})
                )
    rules: list[AttributeRule] = []
    for number, rule in enumerate(rule_list.rule):
        rules += [*early[number], rule]
    return rule_list.model_copy(update={"rule": tuple(rules)})


def _first_rules(rule_list: RuleList) -> Iterator[dict[_Case, int]]:
    """For each rule, its cases that an earlier rule covers, with the number of the first such rule."""
    first_to_name: dict[_Case, int] = {}
    for number, rule in enumerate(rule_list.rule):
        covered = {}
        for operation, name in product(rule.access_operation, rule.attribute):
            first = min(first_to_name.get((operation, wider), number) for wider in _ancestors(name))
            if first < number:
                covered[operation, name] = first
            first_to_name.setdefault((operation, name), number)
        yield covered


def _overrules(rule: AttributeRule, case: _Case, earlier: AttributeRule) -> bool:
    """Whether `rule` denies a part of what `earlier` allows only by a wider name."""
    _, name = case
    return (
        rule.decision is Verdict.DENY and earlier.decision is Verdict.ALLOW and name not in earlier.attribute
    )


class _ContextPaths:
    """The paths that have one of a list's contexts."""

    def __init__(self, by_context: Sequence[Sequence[PathAttributes]]) -> None:
        paths = [each for of_context in by_context for each in of_context]
        self.serves_handlers = not all(by_context)
        """Whether a context has no path. Handlers then name it, with prefixes that the config cannot know."""
        self.has_subject = any(each.subject for each in paths)
        self.prefixes = {each.prefix for each in paths}
        self.covering = {wider for prefix in self.prefixes for wider in _ancestors(prefix)}

    def overlaps(self, name: Name) -> bool:
        return name in self.covering or not self.prefixes.isdisjoint(_ancestors(name))


class _SelectionIndex:
    """The selections of one context, filed under values that any narrower selection must name too."""

    def __init__(self) -> None:
        self._by_value: dict[_Wanted | None, list[Selection]] = defaultdict(list)

    def add(self, selection: Selection) -> None:
        choices: list[Sequence[_Wanted | None]] = []
        for applicability, values in _wanted(selection):
            choices += [[value] for value in values] if applicability is Applicability.ALL_OF else [values]
        rarest = min(
            choices or [[None]], key=lambda values: sum(len(self._by_value[each]) for each in values)
        )
        for value in rarest:
            self._by_value[value].append(selection)

    def shadows(self, selection: Selection) -> bool:
        """Whether an earlier selection matches every caller whom `selection` matches."""
        named = [None, *(value for _, values in _wanted(selection) for value in values)]
        return any(_implies(selection, wider) for value in named for wider in self._by_value[value])


def _wanted(selection: Selection) -> Iterator[tuple[Applicability, list[_Wanted]]]:
    requirements: list[tuple[str, Requirement | None]] = [
        ("scope", selection.scope_requirement),
        ("permission", selection.permission_requirement),
        *((f"claim {each.name}", each) for each in selection.claim_requirement),
    ]
    for kind, requirement in requirements:
        if requirement is not None:
            yield requirement.applicability, [(kind, value) for value in requirement.wanted]


def _check_list(
    rule_list: RuleList, is_reached: bool, served: _ContextPaths, place: Place, report: Report
) -> None:
    if not is_reached:
        cause = "an earlier list takes all its requests; move it before that list, or remove it"
        report.error(place, f"{_describe(rule_list)} can never apply: {cause}")
    elif not served.prefixes:
        report.warn(place, f"{_describe(rule_list)} can never apply to a path: none has one of its contexts")
    elif rule_list.enforcement_restrictions.require_subject_match and not served.has_subject:
        cause = "'require-subject-match' is on, and none of its paths has a 'subject'"
        report.warn(place, f"{_describe(rule_list)} refuses every request: {cause}")
    for number, first_rules in enumerate(_first_rules(rule_list)):
        rule = rule_list.rule[number]
        taken = {case: rule_list.rule[first] for case, first in first_rules.items()}
        for fault in (*_shadows(rule, taken), *_faults(rule, rule_list, served)):
            report.warn(place.at("rule", number), f"{_describe(rule)} {fault}")
        _check_prefixes(rule, served, place.at("rule", number), report)


def _shadows(rule: AttributeRule, taken: dict[_Case, AttributeRule]) -> Iterator[str]:
    cases = set(product(rule.access_operation, rule.attribute))
    wider = [first for case, first in taken.items() if _overrules(rule, case, first)]
    overruled = [(case, first) for case, first in taken.items() if first.decision is not rule.decision]
    if wider:
        yield f"is applied before {_describe(wider[0])}, which would otherwise shadow it; move it there"
    elif len(taken) == len(cases):
        first = next(iter(taken.values()))
        yield f"can never apply: it is shadowed by {_describe(first)}, which comes before it"
    elif overruled:
        (operation, name), first = overruled[0]
        yield f"can never apply to {operation} on {_dotted(name)}: {_describe(first)} comes before it"


def _check_prefixes(rule: AttributeRule, served: _ContextPaths, place: Place, report: Report) -> None:
    """Report a name that no path has. In a deny rule, it leaves the attribute that was meant unprotected."""
    strays = [name for name in rule.attribute if not served.overlaps(name)]
    if not served.prefixes or not strays:
        return
    known = ", ".join(sorted(map(_dotted, served.prefixes)))
    cause = f"the paths of its contexts have the prefixes {known}"
    message = f"{_describe(rule)} can never apply to {_dotted(strays[0])}: {cause}"
    if rule.decision is Verdict.DENY and not served.serves_handlers:
        report.error(place, f"{message}; correct the name, or give the list a context that only handlers use")
    elif rule.decision is Verdict.DENY or len(strays) == len(rule.attribute):
        report.warn(place, message)


def _faults(rule: AttributeRule, rule_list: RuleList, served: _ContextPaths) -> Iterator[str]:
    if Operation.DELETE in rule.access_operation:
        for name in rule.attribute:
            if len(name) > 1 and name not in served.covering:
                yield f"has no effect on delete for {_dotted(name)}: a delete is judged on '{name[0]}.*'"
    only_creates = set(rule.access_operation) == {Operation.CREATE}
    if only_creates and rule_list.enforcement_restrictions.require_subject_match:
        yield "can never apply: 'require-subject-match' is on, which refuses every create"


def _ancestors(name: Name) -> Iterable[Name]:
    """`name` itself, and each name that it lies beneath."""
    return (name[:length] for length in range(len(name) + 1))


def _implies(selection: Selection, wider: Selection) -> bool:
    """Whether every caller who meets `selection` meets `wider`, contexts aside."""
    return (
        _follows(selection.scope_requirement, wider.scope_requirement)
        and _follows(selection.permission_requirement, wider.permission_requirement)
        and all(
            any(own.name == claim.name and _follows(own, claim) for own in selection.claim_requirement)
            for claim in wider.claim_requirement
        )
    )


def _follows(own: Requirement | None, wider: Requirement | None) -> bool:
    if wider is None or own is None:
        return wider is None
    least = [own.wanted] if own.applicability is Applicability.ALL_OF else [[one] for one in own.wanted]
    return all(wider.is_met_by(held) for held in least)


def _describe(item: RuleList | AttributeRule) -> str:
    kind = "rule list" if isinstance(item, RuleList) else "rule"
    return f"the {kind} {item.name!r}" if item.name else f"a {kind}"


def _dotted(name: Name) -> str:
    return repr(".".join(name) or "*")
