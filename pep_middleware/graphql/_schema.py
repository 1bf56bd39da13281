"""Reading the shape of a schema: its root types, and which types a field can lead to."""

from collections.abc import Collection, Iterable, Sequence

from graphql import (
    GraphQLField,
    GraphQLInterfaceType,
    GraphQLNamedType,
    GraphQLNonNull,
    GraphQLObjectType,
    GraphQLSchema,
    GraphQLUnionType,
    get_named_type,
    is_list_type,
)

FieldName = tuple[str, str]
"""The name of an object type, and that of one of its fields."""


def root_types(schema: GraphQLSchema) -> list[GraphQLObjectType]:
    roots = schema.query_type, schema.mutation_type, schema.subscription_type
    return [root for root in roots if root is not None]


def fields_of(types: Iterable[GraphQLObjectType]) -> dict[FieldName, GraphQLField]:
    return {(each.name, name): field for each in types for name, field in each.fields.items()}


def object_types(schema: GraphQLSchema, kind: GraphQLNamedType | None) -> Sequence[GraphQLObjectType]:
    """The types that a value of this kind can have when it is resolved. A scalar has none."""
    if isinstance(kind, GraphQLInterfaceType | GraphQLUnionType):
        return schema.get_possible_types(kind)
    return [kind] if isinstance(kind, GraphQLObjectType) else []


def returned_types(schema: GraphQLSchema, field: GraphQLField) -> Sequence[GraphQLObjectType]:
    return object_types(schema, get_named_type(field.type))


def reachable(
    schema: GraphQLSchema, starts: Iterable[GraphQLObjectType], avoiding: Collection[str] = ()
) -> dict[GraphQLObjectType, str]:
    """Each type that the fields of `starts` lead to at any depth, with one field that returns it."""
    found: dict[GraphQLObjectType, str] = {}
    waiting = list(starts)
    while waiting:
        for name, field in fields_of([waiting.pop()]).items():
            for kind in returned_types(schema, field):
                if kind not in found and kind.name not in avoiding:
                    found[kind] = ".".join(name)
                    waiting.append(kind)
    return found


def listed_type(field: GraphQLField) -> str | None:
    """The type of the items, if the field returns a list or a Relay connection."""
    returned = get_named_type(field.type)
    if isinstance(returned, GraphQLObjectType) and "edges" in returned.fields:
        edge = get_named_type(returned.fields["edges"].type)
        if isinstance(edge, GraphQLObjectType) and "node" in edge.fields:
            return str(get_named_type(edge.fields["node"].type))
    if is_list_type(field.type.of_type if isinstance(field.type, GraphQLNonNull) else field.type):
        return returned.name
    return None
