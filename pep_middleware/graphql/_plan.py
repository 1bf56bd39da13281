"""The arguments of `guard`, checked against the schema."""

import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Literal, TypeVar

from graphql import (
    GraphQLField,
    GraphQLInputObjectType,
    GraphQLInterfaceType,
    GraphQLObjectType,
    GraphQLSchema,
    get_named_type,
)
from pydantic import BaseModel, ConfigDict, ValidationError

from ..config.attribute_model import PlainName
from ..config.errors import ConfigError, nearest
from ..enforcer.context.declared import DeclaredQuestion, declare
from ._schema import FieldName, fields_of, object_types, reachable, returned_types, root_types

Question = tuple[str, str | None]
"""A resource, and a scope or None for any."""

_VERBS = {"create": "create", "add": "create", "update": "update", "delete": "delete", "remove": "delete"}
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+")


class _Entry(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


_AnEntry = TypeVar("_AnEntry", bound=_Entry)


class RecordType(_Entry):
    """A type's entry in `attributes`."""

    context: str
    prefix: PlainName
    owner: Callable[[Any], object] | None = None
    claim: str = "sub"


class Write(_Entry):
    """A mutation's entry in `attributes`."""

    type: str
    operation: Literal["create", "update", "delete"]
    owner: Callable[[Any, Any], object] | None = None
    ignore: tuple[str, ...] | None = None
    merge: bool = False


class Plan:
    """What each field of a schema demands. Building it raises `ConfigError`, with every fault."""

    def __init__(
        self, schema: GraphQLSchema, permissions: Mapping[str, object], attributes: Mapping[str, object]
    ) -> None:
        self.schema = schema
        self.questions: dict[FieldName, list[Question]] = {}
        self.records: dict[str, RecordType] = {}
        self.writes: dict[FieldName, Write] = {}
        self._faults: list[str] = []
        self._types = {
            name: kind
            for name, kind in schema.type_map.items()
            if isinstance(kind, GraphQLObjectType | GraphQLInterfaceType) and not name.startswith("__")
        }
        self._objects = {
            name: kind for name, kind in self._types.items() if isinstance(kind, GraphQLObjectType)
        }
        self._read_permissions(permissions)
        self._read_records(attributes)
        self.mutations = self._find_mutations()
        self._read_writes(attributes)
        roots = [root.name for root in root_types(schema)]
        records = [self._objects[name] for name in self.records]
        nested = reachable(schema, records, avoiding=roots)
        for kind, route in reachable(schema, root_types(schema), avoiding=self.records).items():
            if kind in nested and kind.name not in attributes:
                self._faults.append(
                    f"attributes: {kind.name!r} is under the rules as {nested[kind]!r}, but under none as "
                    f"{route!r}; list it with a context and prefix, or with None if it needs no rules there"
                )
        if self._faults:
            raise ConfigError(*self._faults)
        self.fields = fields_of([*root_types(schema), *records, *nested])
        """Those that need a check before they are resolved."""
        for parent, name in [*self.questions, *self.writes]:
            self.fields[parent, name] = self._objects[parent].fields[name]

    def _read_permissions(self, permissions: Mapping[str, object]) -> None:
        for name in map(".".join, fields_of(root_types(self.schema))):
            if name not in permissions:
                self._faults.append(
                    f"permissions: the root field {name!r} is not listed; give it a resource and a scope, "
                    "or None if the path's own permission is enough"
                )
        known = {f"{kind.name}.{name}" for kind in self._types.values() for name in kind.fields}
        for name, given in permissions.items():
            if name not in known:
                hint = f"the nearest is {nearest(str(name), known)!r}"
                self._faults.append(f"permissions: the schema has no field {name!r}; {hint}")
            elif given is not None:
                self._read_question(name, given)

    def _read_question(self, name: str, given: object) -> None:
        match (given, None) if isinstance(given, str) else given:
            case (str() as resource, str() | None as scope) if resource and (scope is None or scope.strip()):
                declare(
                    DeclaredQuestion(
                        guard=f"the field {name!r}", resource=resource, scope=scope, claim_names=tuple
                    )
                )
                parent, _, field = name.partition(".")
                for kind in object_types(self.schema, self._types[parent]):
                    self.questions.setdefault((kind.name, field), []).append((resource, scope))
            case _:
                self._faults.append(f"permissions: {name!r} needs (resource, scope), a resource, or None")

    def _read_records(self, attributes: Mapping[str, object]) -> None:
        known = self._objects.keys() - {root.name for root in root_types(self.schema)}
        for name, given in attributes.items():
            if "." in name:
                continue
            if name not in known:
                hint = f"the nearest is {nearest(name, known)!r}"
                self._faults.append(f"attributes: the schema has no object type {name!r} for records; {hint}")
            elif given is not None and (record := self._entry(RecordType, name, given)):
                self.records[name] = record

    def _read_writes(self, attributes: Mapping[str, object]) -> None:
        known = set(map(".".join, self.mutations))
        for name in attributes:
            if "." in name and name not in known:
                hint = f"the nearest is {nearest(name, known)!r}"
                self._faults.append(f"attributes: the schema has no mutation {name!r}; {hint}")
        for key, field in self.mutations.items():
            name = ".".join(key)
            named = self._write_named(key[1])
            given = attributes.get(name, named or None)
            if given is not None:
                self._read_write(key, field, {**named, **given} if isinstance(given, Mapping) else given)
            elif name not in attributes and (record := next(self._mentioned(name, field), None)):
                self._faults.append(
                    f"attributes: {name!r} may write {record!r}, but its name does not say how; list it with "
                    "a type and an operation, or with None if it writes no such record"
                )

    def _read_write(self, key: FieldName, field: GraphQLField, given: object) -> None:
        name = ".".join(key)
        if (write := self._entry(Write, name, given)) is None:
            return
        if write.type not in self.records:
            self._faults.append(
                f"attributes: {name!r} writes {write.type!r}, which has no context and prefix"
            )
        for path in write.ignore or ():
            if not _has_argument(field, path):
                self._faults.append(f"attributes: {name!r} has no argument {path!r} to ignore")
        self.writes[key] = write

    def _find_mutations(self) -> dict[FieldName, GraphQLField]:
        """The root's fields, and those that take arguments in a type that only mutations lead to."""
        root = self.schema.mutation_type
        if root is None:
            return {}
        others = [each for each in root_types(self.schema) if each is not root]
        read = {each.name for each in [*others, *reachable(self.schema, others)]}
        beneath = fields_of(reachable(self.schema, [root], avoiding={*read, *self.records}))
        return fields_of([root]) | {name: field for name, field in beneath.items() if field.args}

    def _write_named(self, field_name: str) -> dict[str, str]:
        """What a name such as `updateAccount`, `accountUpdate` or `deleteAccountById` says, if anything."""
        words = _words(field_name)
        if "by" in words:
            words = words[: words.index("by")]
        for record in self.records:
            for verb, operation in _VERBS.items():
                for noun in (_words(record), _words(record + "s")):
                    if words in ([verb, *noun], [*noun, verb]):
                        return {"type": record, "operation": operation}
        return {}

    def _mentioned(self, name: str, field: GraphQLField) -> Iterator[str]:
        """The record types that a mutation names, takes, or returns, by itself or in a payload."""
        names = " ".join([name, *_input_names(field)]).lower().replace("_", "")
        returned = [*returned_types(self.schema, field)]
        for kind in returned[:]:
            if kind.name.lower().endswith(("payload", "result", "response", name.partition(".")[2].lower())):
                returned += [
                    each for member in kind.fields.values() for each in returned_types(self.schema, member)
                ]
        for record in self.records:
            if record.lower().replace("_", "") in names or self._objects[record] in returned:
                yield record

    def _entry(self, model: type[_AnEntry], name: str, given: object) -> _AnEntry | None:
        try:
            return model.model_validate(given)
        except ValidationError as error:
            for fault in error.errors():
                place = "".join(f"[{step!r}]" for step in (name, *fault["loc"]))
                self._faults.append(f"attributes{place}: {fault['msg']}")
            return None


def _words(name: str) -> list[str]:
    return [word.lower() for word in _WORD.findall(name)]


def _input_names(field: GraphQLField) -> set[str]:
    """The names of the input types that a field takes, at any depth."""
    found: set[str] = set()
    waiting = [argument.type for argument in field.args.values()]
    while waiting:
        kind = get_named_type(waiting.pop())
        if isinstance(kind, GraphQLInputObjectType) and kind.name not in found:
            found.add(kind.name)
            waiting += [member.type for member in kind.fields.values()]
    return found


def _has_argument(field: GraphQLField, path: str) -> bool:
    members: Mapping[str, Any] = field.args
    for step in path.split("."):
        if step not in members:
            return False
        kind = get_named_type(members[step].type)
        members = kind.fields if isinstance(kind, GraphQLInputObjectType) else {}
    return True
