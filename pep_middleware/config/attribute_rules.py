"""The `attribute-authorization` block, with warnings for what can never apply."""

import functools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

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
    served = functools.cache(
        lambda own: _ContextPaths([each for context in own for each in by_context[context]])
    )
    earlier: dict[str, _SelectionIndex] = defaultdict(_SelectionIndex)
    for number, rule_list in enumerate(lists):
        selection = rule_list.select_rule_list_when
        own = frozenset(selection.context_requirement)
        reached = [context for context in own if not earlier[context].shadows(selection)]
        for context in reached:
            earlier[context].add(selection)
        list_place = place.at("rule-list", number)
        # Where no path has attributes, the lists are for handlers or GraphQL.
        if reached and paths and not served(own).prefixes:
            cause = "none has one of its contexts"
            report.warn(list_place, f"{_describe(rule_list)} can never apply to a path: {cause}")
        _check_list(rule_list, bool(reached), served(own), list_place, report)
    return lists


class _ContextPaths:
    """The paths that have one of a list's contexts."""

    def __init__(self, paths: Sequence[PathAttributes]) -> None:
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
        report.warn(place, f"{_describe(rule_list)} can never apply: an earlier list takes all its requests")
    elif (
        served.prefixes
        and rule_list.enforcement_restrictions.require_subject_match
        and not served.has_subject
    ):
        cause = "'require-subject-match' is on, and none of its paths has a 'subject'"
        report.warn(place, f"{_describe(rule_list)} refuses every request: {cause}")
    first_to_name: dict[tuple[Operation, Name], int] = {}
    for number, rule in enumerate(rule_list.rule):
        cases = [(operation, name) for operation in rule.access_operation for name in rule.attribute]
        taken = {}
        for operation, name in cases:
            first = min(first_to_name.get((operation, wider), number) for wider in _ancestors(name))
            if first < number:
                taken[operation, name] = rule_list.rule[first]
            first_to_name.setdefault((operation, name), number)
        for fault in (*_shadows(rule, cases, taken), *_faults(rule, rule_list, served)):
            report.warn(place.at("rule", number), f"{_describe(rule)} {fault}")


def _shadows(
    rule: AttributeRule,
    cases: Sequence[tuple[Operation, Name]],
    taken: dict[tuple[Operation, Name], AttributeRule],
) -> Iterator[str]:
    overruled = [(case, first) for case, first in taken.items() if first.decision is not rule.decision]
    if len(taken) == len(set(cases)):
        yield f"can never apply: it is shadowed by {_describe(taken[cases[0]])}, which comes before it"
    elif overruled:
        (operation, name), first = overruled[0]
        yield f"can never apply to {operation} on {_dotted(name)}: {_describe(first)} comes before it"


def _faults(rule: AttributeRule, rule_list: RuleList, served: _ContextPaths) -> Iterator[str]:
    if Operation.DELETE in rule.access_operation:
        for name in rule.attribute:
            if len(name) > 1 and name not in served.covering:
                yield f"has no effect on delete for {_dotted(name)}: a delete is judged on '{name[0]}.*'"
    strays = [name for name in rule.attribute if not served.overlaps(name)]
    if served.prefixes and strays and (rule.decision is Verdict.DENY or len(strays) == len(rule.attribute)):
        known = ", ".join(sorted(map(_dotted, served.prefixes)))
        yield f"can never apply to {_dotted(strays[0])}: the paths of its contexts have the prefixes {known}"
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
