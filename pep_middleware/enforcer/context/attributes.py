"""Attribute rules as a handler asks for them."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from ...attributes.errors import (
    AttributeDeniedError,
    MalformedBodyError,
    NoRuleListError,
    NotOwnRecordError,
    explained_by,
)
from ...attributes.patches import check_patch, looks_like_patch
from ...attributes.reads import filter_records
from ...attributes.responses import ResponseFilter
from ...attributes.views import RecordAccess, RuleListIndex
from ...attributes.writes import Target, WriteMode
from ...config.attribute_model import Operation, parse_name

_UPDATE_REPLACES = "This would replace a whole object. If the handler merges nested objects, pass merge=True."


def view_for(
    rule_lists: RuleListIndex,
    filters: Sequence[ResponseFilter],
    claims: Mapping[str, Any],
    scopes: Collection[str],
    context: str | None,
    prefix: str | None,
) -> tuple[RecordAccess, bool]:
    """The view, and whether the path has already shown the record to be the caller's."""
    if context is None and filters:
        view = filters[0].view
        if prefix is not None:
            return RecordAccess(view.rules, parse_name(prefix), None, claims), False
        return view, view.subject is not None and view.subject.path_parameter is not None
    if context is None or prefix is None:
        raise ValueError("give `context` and `prefix`, unless this path has 'attributes' that name them")
    if not rule_lists.has_context(context):
        raise ValueError(f"no rule list has the context {context!r}")
    for rules in rule_lists.candidates(context, claims):
        if rules.is_granted_by(scopes):
            return RecordAccess(rules, parse_name(prefix), None, claims), False
    raise NoRuleListError("Access to this resource is denied.")


def filter_value(view: RecordAccess, is_own: bool, value: Any, owner: object) -> Any:
    if view.needs_own_record and (owner is not None or not is_own):
        if owner is None and isinstance(value, list | tuple):
            raise NotOwnRecordError("You may not list records.")
        view.check_owner(view.stored_owner(value) if owner is None else owner, Operation.READ)
    return filter_records(view.node(Operation.READ), value)


def check_write(
    view: RecordAccess, is_own: bool, value: Any, operation: str, owner: object, *, merge: bool
) -> None:
    if operation not in ("create", "update", "delete"):
        raise ValueError("operation must be 'create', 'update' or 'delete'")
    kind = Operation(operation)
    if owner is not None or not is_own or kind is Operation.CREATE:
        view.check_owner(owner, kind)
    record = Target.record(view, kind)
    if kind is Operation.DELETE:
        record.check_itself()
    elif kind is Operation.CREATE:
        record.check_record(value, WriteMode.ADDS)
    elif looks_like_patch(value):
        try:
            check_patch(value, record, Target.record(view, Operation.READ))
        except MalformedBodyError as error:
            raise AttributeDeniedError(str(error)) from None
    else:
        record.check_record(value, WriteMode.MERGES)
        if not merge:
            with explained_by(_UPDATE_REPLACES):
                record.check_record(value, WriteMode.REPLACES)
