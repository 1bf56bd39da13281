"""Checking the arguments of a mutation against the attribute rules."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

from graphql import GraphQLField, GraphQLInputObjectType, GraphQLObjectType, Undefined, get_named_type

from ..attributes.views import RecordAccess
from ..attributes.writes import Target, WriteMode
from ..config.attribute_model import Operation
from ._plan import Write

_NO_RULE_NAMES_THIS = "__"  # GraphQL reserves such names.


def in_schema_names(members: Mapping[str, Any], coerced: object) -> dict[str, Any]:
    """Coerced arguments, or an input object, by the schema's names and not those that a library gave them."""
    python_names = {member.out_name or name: name for name, member in members.items()}
    given: dict[Any, Any]
    if isinstance(coerced, Mapping) and all(key in python_names or key in members for key in coerced):
        given = {python_names.get(key, key): value for key, value in coerced.items()}
    else:
        # The app has made its own object of it, which does not show what was omitted.
        given = {name: getattr(coerced, python_name, None) for python_name, name in python_names.items()}
    return {
        name: _renamed(members[name].type, value) for name, value in given.items() if value is not Undefined
    }


def _renamed(kind: Any, value: object) -> object:
    named = get_named_type(kind)
    if value is None or not isinstance(named, GraphQLInputObjectType):
        return value
    if isinstance(value, list):
        return [_renamed(kind, each) for each in value]
    return in_schema_names(named.fields, value)


class WriteCheck:
    """Checks what one mutation writes to a record of the type `kind`."""

    def __init__(
        self, write: Write, field: GraphQLField, kind: GraphQLObjectType, access: RecordAccess
    ) -> None:
        self._write = write
        self._field = field
        self._kind = kind
        self._record = Target.record(access, Operation(write.operation))

    def check(self, arguments: Mapping[str, Any]) -> None:
        """Raises `AttributeDeniedError` for the first attribute that is denied."""
        if self._record.operation is Operation.DELETE:
            self._record.check_itself()
            return
        mode = WriteMode.MERGES if self._write.merge else WriteMode.REPLACES
        if self._record.operation is Operation.CREATE:
            mode = WriteMode.ADDS
        attributes = list(self._attributes(self._field.args, arguments, ""))
        ignored = self._ignored([path for path, _ in attributes])
        written = [(path, value) for path, value in attributes if path not in ignored]
        if not written:
            self._record.check_whole()
        for path, value in written:
            self._record.member(path.rpartition(".")[2]).check_value(value, mode)

    def _attributes(
        self, members: Mapping[str, Any], values: Mapping[str, Any], parent: str
    ) -> Iterator[tuple[str, Any]]:
        """The path and value of each argument. One that only wraps attributes, as `input` does, is opened."""
        ignored = self._write.ignore or ()
        counted = [name for name in members if name != "clientMutationId" and parent + name not in ignored]
        for name, value in values.items():
            if name not in counted:
                continue
            kind = get_named_type(members[name].type)
            if isinstance(kind, GraphQLInputObjectType) and not self._is_attribute(name):
                for each in _objects_in(value):
                    yield from self._attributes(kind.fields, each, f"{parent}{name}.")
                # Beside other attributes it may be one itself, so there it must pass as both.
                if name == "input" or all(other == name or self._is_id(other) for other in counted):
                    continue
            yield parent + name, value

    def _is_id(self, name: str) -> bool:
        return name.lower().replace("_", "") in ("id", f"{self._kind.name.lower()}id")

    def _is_attribute(self, name: str) -> bool:
        """An attribute that can only be written is no field of the type, but a rule may name it."""
        node = self._record.node
        return name in self._kind.fields or node.child(name) is not node.child(_NO_RULE_NAMES_THIS)

    def _ignored(self, paths: list[str]) -> Collection[str]:
        """Without `ignore`, the outermost id says which record an update is for. Any other id is written."""
        if self._write.ignore is not None or self._record.operation is Operation.CREATE:
            return ()
        found = [path for path in paths if self._is_id(path.rpartition(".")[2])]
        return sorted(found, key=lambda path: path.count("."))[:1]


def _objects_in(value: object) -> Iterator[Mapping[str, Any]]:
    if isinstance(value, Mapping):
        yield value
    elif isinstance(value, list):
        for each in value:
            yield from _objects_in(each)
