"""The fields that an operation may resolve, whatever aliases and fragments it is written with."""

from collections.abc import Iterator
from typing import Any

import graphql
from graphql import (
    FieldNode,
    FragmentSpreadNode,
    GraphQLIncludeDirective,
    GraphQLObjectType,
    GraphQLResolveInfo,
    GraphQLSkipDirective,
    get_directive_values,
)

from ..enforcer.decision import Reason, Refused
from ._schema import object_types, returned_types


def selected_fields(info: GraphQLResolveInfo) -> Iterator[tuple[GraphQLObjectType, FieldNode]]:
    """`info` is that of a root field. A field of an interface or union comes once for each possible type."""
    waiting = [(info.parent_type, info.operation.selection_set)]
    seen = set()  # Fragments can spread each other so that the paths are too many to follow.
    while waiting:
        kind, selection_set = waiting.pop()
        if (kind, id(selection_set)) in seen:
            continue
        seen.add((kind, id(selection_set)))
        for node in selection_set.selections:
            if not _is_included(node, info):
                continue
            if isinstance(node, FieldNode):
                if (field := kind.fields.get(node.name.value)) is None:  # Introspection
                    continue
                yield kind, node
                if node.selection_set is not None:
                    waiting += [(each, node.selection_set) for each in returned_types(info.schema, field)]
                continue
            fragment: Any = info.fragments[node.name.value] if isinstance(node, FragmentSpreadNode) else node
            if getattr(fragment, "variable_definitions", None):  # An experiment of graphql-core's
                raise Refused(Reason.BAD_REQUEST, "A fragment must not have variables of its own.")
            condition = fragment.type_condition
            if condition is None or kind in object_types(
                info.schema, info.schema.get_type(condition.name.value)
            ):
                waiting.append((kind, fragment.selection_set))


def variables(info: GraphQLResolveInfo) -> Any:
    """The operation's variables, as graphql-core takes them. Strawberry gives a dict even in 3.3."""
    if graphql.version_info >= (3, 3) and isinstance(info.variable_values, dict):
        # With no sources, a custom scalar that needs them fails. With empty ones it would lose a variable.
        return vars(graphql)["VariableValues"](sources=None, coerced=info.variable_values)
    return info.variable_values


def _is_included(node: Any, info: GraphQLResolveInfo) -> bool:
    skip = get_directive_values(GraphQLSkipDirective, node, variables(info))
    include = get_directive_values(GraphQLIncludeDirective, node, variables(info))
    return not (skip and skip["if"]) and (include is None or bool(include["if"]))
