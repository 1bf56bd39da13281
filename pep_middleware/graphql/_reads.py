"""Checking each field that is read against the attribute rules."""

from dataclasses import replace

from graphql import GraphQLField, GraphQLResolveInfo, get_named_type, is_leaf_type
from graphql.pyutils import Path

from ..attributes.errors import NotOwnRecordError
from ..attributes.views import RecordAccess
from ..attributes.writes import Target
from ..config.attribute_model import Operation, Subject
from ..enforcer.context import RequestContext
from ._plan import Plan
from ._schema import listed_type


class Place:
    """What the rules say about the objects of one type that lie at one place in a record."""

    def __init__(self, targets: list[Target]) -> None:
        self.targets = targets
        """What such an object is to the rules: an attribute of each record that it lies within."""
        self.open_fields: set[str] = set()
        """Those that have passed every check, with all that is beneath them."""


class Reads:
    """What one caller may read during one operation.

    A type that `attributes` does not list takes its names from the route by which the query has reached it.
    """

    def __init__(self, plan: Plan, authz: RequestContext) -> None:
        self._plan = plan
        self._authz = authz
        self._access: dict[str, RecordAccess] = {}
        self._beneath: dict[Path | None, tuple[Target, ...]] = {}
        self._places: dict[tuple[str, tuple[Target, ...]], Place] = {}
        self.objects: dict[Path | None, Place] = {}
        """The place of each object of the result so far. Its owner has been checked."""

    def access(self, type_name: str) -> RecordAccess:
        """The caller's rules for a type. Raises `NoRuleListError` if they have none."""
        if type_name not in self._access:
            record = self._plan.records[type_name]
            access = self._authz.record_access(record.context, ".".join(record.prefix))
            self._access[type_name] = replace(access, subject=Subject.model_construct(claim=record.claim))
        return self._access[type_name]

    def check_query(self, field: GraphQLField) -> None:
        """Refuse a root field whose very answer, or the length of its list, the caller may not learn."""
        listed = listed_type(field)
        if listed in self._plan.records and self.access(listed).needs_own_record:
            raise NotOwnRecordError("You may not list records.")
        if (returned := get_named_type(field.type).name) in self._plan.records:
            self.access(returned)

    def check(self, field: GraphQLField, source: object, info: GraphQLResolveInfo) -> None:
        """Raises `AttributeDeniedError` unless the caller may read this field of `source`."""
        path = info.path
        name = info.field_name
        place = self.objects.get(path.prev)
        if place is None:
            place = self.objects[path.prev] = self._enter(info.parent_type.name, source, path.prev)
        if name in place.open_fields:
            return
        undecided = []
        for target in place.targets:
            member = target.member(name)
            if member.node.uniform:
                member.check_itself()
            elif is_leaf_type(get_named_type(field.type)):
                member.check_whole()  # A scalar may be JSON, with attributes of its own.
            else:
                undecided.append(member)
        if undecided:
            self._beneath[path] = tuple(undecided)
        else:
            place.open_fields.add(name)

    def _enter(self, type_name: str, source: object, path: Path | None) -> Place:
        record = self._plan.records.get(type_name)
        if record is not None and (access := self.access(type_name)).needs_own_record:
            access.check_owner(record.owner(source) if record.owner else None, Operation.READ)
        while path is not None and isinstance(path.key, int):
            path = path.prev
        inherited = self._beneath.get(path, ())
        place = self._places.get((type_name, inherited))
        if place is None:
            place = self._places[type_name, inherited] = Place(list(inherited))
            if record is not None:
                place.targets.append(Target.record(self.access(type_name), Operation.READ))
        return place
