"""The `attribute-authorization` block, with warnings for what can never apply."""

from collections.abc import Iterator, Sequence

from .attribute_model import (
    Applicability,
    AttributeAuthorization,
    AttributeRule,
    ClaimRequirement,
    Name,
    Operation,
    PathAttributes,
    RuleList,
    ScopeRequirement,
    Selection,
    Verdict,
)
from .errors import nearest
from .report import Place, Report
from .sources import Document

_KEY = "attribute-authorization"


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
    for path, attributes in paths:
        if attributes.context not in contexts:
            hint = f"the nearest is {nearest(attributes.context, contexts)!r}"
            report.warn(place, f"no rule list has the context of {path!r}, so it is always refused; {hint}")
    for number, rule_list in enumerate(lists):
        own = rule_list.select_rule_list_when.context_requirement
        served = [attributes for _, attributes in paths if attributes.context in own]
        _check_list(rule_list, lists[:number], served, place.at("rule-list", number), report)
    return lists


def _check_list(
    rule_list: RuleList,
    earlier: Sequence[RuleList],
    served: Sequence[PathAttributes],
    place: Place,
    report: Report,
) -> None:
    prefixes = {attributes.prefix for attributes in served}
    selection = rule_list.select_rule_list_when
    wider = [
        each.select_rule_list_when for each in earlier if _implies(selection, each.select_rule_list_when)
    ]
    if {context for each in wider for context in each.context_requirement} >= set(
        selection.context_requirement
    ):
        report.warn(place, f"{_called(rule_list)} can never apply: an earlier list takes all its requests")
    elif not prefixes:
        report.warn(place, f"{_called(rule_list)} can never apply to a path: none has one of its contexts")
    elif rule_list.enforcement_restrictions.require_subject_match and not any(
        each.subject for each in served
    ):
        cause = "'require-subject-match' is on, and none of its paths has a 'subject'"
        report.warn(place, f"{_called(rule_list)} refuses every request: {cause}")
    for number, rule in enumerate(rule_list.rule):
        for fault in _faults(rule, rule_list, rule_list.rule[:number], prefixes):
            report.warn(place.at("rule", number), f"{_called(rule)} {fault}")


def _faults(
    rule: AttributeRule, rule_list: RuleList, earlier: Sequence[AttributeRule], prefixes: set[Name]
) -> Iterator[str]:
    cases = [(operation, name) for operation in rule.access_operation for name in rule.attribute]
    taken = {case: first for case in cases if (first := _first_to_cover(earlier, *case))}
    overruled = [(case, first) for case, first in taken.items() if first.decision is not rule.decision]
    if len(taken) == len(set(cases)):
        yield f"can never apply: it is shadowed by {_called(taken[cases[0]])}, which comes before it"
    elif overruled:
        (operation, name), first = overruled[0]
        yield f"can never apply to {operation} on {_dotted(name)}: {_called(first)} comes before it"
    if Operation.DELETE in rule.access_operation:
        for name in rule.attribute:
            if len(name) > 1 and not any(_covers(name, prefix) for prefix in prefixes):
                yield f"has no effect on delete for {_dotted(name)}: a delete is judged on '{name[0]}.*'"
    strays = [name for name in rule.attribute if not any(_overlap(name, prefix) for prefix in prefixes)]
    if prefixes and strays and (rule.decision is Verdict.DENY or len(strays) == len(rule.attribute)):
        known = ", ".join(sorted(map(_dotted, prefixes)))
        yield f"can never apply to {_dotted(strays[0])}: the paths of its contexts have the prefixes {known}"
    if rule_list.enforcement_restrictions.require_subject_match and {*rule.access_operation} == {
        Operation.CREATE
    }:
        yield "can never apply: 'require-subject-match' is on, which refuses every create"


def _first_to_cover(rules: Sequence[AttributeRule], operation: Operation, name: Name) -> AttributeRule | None:
    for rule in rules:
        if operation in rule.access_operation and any(_covers(wider, name) for wider in rule.attribute):
            return rule
    return None


def _covers(wider: Name, name: Name) -> bool:
    return name[: len(wider)] == wider


def _overlap(one: Name, other: Name) -> bool:
    return _covers(one, other) or _covers(other, one)


def _implies(selection: Selection, wider: Selection) -> bool:
    """Whether every caller who meets the one meets the other, contexts aside."""
    return (
        _follows(selection.scope_requirement, wider.scope_requirement)
        and _follows(selection.permission_requirement, wider.permission_requirement)
        and all(
            any(own.name == claim.name and _follows(own, claim) for own in selection.claim_requirement)
            for claim in wider.claim_requirement
        )
    )


def _follows(
    own: ScopeRequirement | ClaimRequirement | None, wider: ScopeRequirement | ClaimRequirement | None
) -> bool:
    if wider is None or own is None:
        return wider is None
    least = [own.wanted] if own.applicability is Applicability.ALL_OF else [[one] for one in own.wanted]
    return all(wider.is_met_by(held) for held in least)


def _called(item: RuleList | AttributeRule) -> str:
    kind = "rule list" if isinstance(item, RuleList) else "rule"
    return f"the {kind} {item.name!r}" if item.name else f"a {kind}"


def _dotted(name: Name) -> str:
    return repr(".".join(name) or "*")
