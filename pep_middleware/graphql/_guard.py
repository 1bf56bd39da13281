"""`guard`, and the resolvers that it puts around a schema's own."""

import copy
import functools
from collections.abc import AsyncIterable, AsyncIterator, Callable, Generator, Mapping
from typing import Any, TypeVar, cast

import sniffio
from graphql import (
    GraphQLField,
    GraphQLObjectType,
    GraphQLResolveInfo,
    GraphQLSchema,
    OperationType,
    default_field_resolver,
    parse,
)

from ..config.errors import ConfigError
from ._execution import UNJUDGED, Execution
from ._plan import Plan
from ._schema import FieldName, fields_of

Schema = TypeVar("Schema")
Resolver = Callable[..., Any]

_IS_GUARDED = "_pep_middleware_guards_field"

# The context may serve a whole batch or WebSocket. Only `info.fragments` lives exactly as long as one
# execution, so that carries our state, on a fragment under a key that no query can spread.
_CARRIER_KEY = "pep-middleware"
_CARRIER = parse("fragment PepMiddleware on Query { __typename }", no_location=True).definitions[0]


def guard(
    schema: Schema,
    *,
    permissions: Mapping[str, tuple[str, str | None] | str | None],
    attributes: Mapping[str, Mapping[str, Any] | None] | None = None,
) -> Schema:
    """Check the fields of a Strawberry, Ariadne, Graphene or graphql-core schema before they are resolved.

    It changes the schema and returns it. Call it once, when the schema has all of its resolvers.

    Args:
        schema: The schema. Its context must be the request, or hold that as `request`.
        permissions: For a name such as `Mutation.deleteNote`, the resource and scope that the field
            requires. Every root field must be listed. None means that the path's own permission is enough.
        attributes: For a type, the `context` and `prefix` of its attribute rules, and optionally `owner`
            and `claim`. For a mutation, what its name does not say: `type`, `operation`, `owner`, `ignore`
            and `merge`.

    Raises:
        ConfigError: A name is not in the schema, one that must be listed is not, or it is guarded already.

    Example:

        schema = guard(
            schema,
            permissions={"Query.account": None, "Mutation.deleteNote": ("Notes", "delete")},
            attributes={"Account": {"context": "accounts", "prefix": "account"}},
        )
    """
    core = _core_schema(schema)
    types = {name: kind for name, kind in core.type_map.items() if isinstance(kind, GraphQLObjectType)}
    for name, field in fields_of(types.values()).items():
        if hasattr(field.resolve, _IS_GUARDED):
            raise ConfigError(f"{'.'.join(name)!r} is guarded already; give each call of guard its own types")
    plan = Plan(core, permissions, attributes or {})
    for name, field in plan.fields.items():
        guarded = copy.copy(field)  # Two types may share a field.
        guarded.resolve = _resolver(plan, name, field)
        if types[name[0]] is core.subscription_type:
            guarded.subscribe = _subscriber(plan, field.subscribe or default_field_resolver)
        types[name[0]].fields[name[1]] = guarded
    return schema


def _core_schema(schema: object) -> GraphQLSchema:
    """Ariadne's schema is graphql-core's. Graphene's and Strawberry's hold one."""
    for candidate in (schema, getattr(schema, "graphql_schema", None), getattr(schema, "_schema", None)):
        if isinstance(candidate, GraphQLSchema):
            return candidate
    raise TypeError(f"guard takes a GraphQL schema, not a {type(schema).__name__}")


def _resolver(plan: Plan, name: FieldName, field: GraphQLField) -> Resolver:
    resolve = field.resolve or default_field_resolver

    async def after_asking(
        execution: Execution, source: Any, info: GraphQLResolveInfo, arguments: Any
    ) -> Any:
        await execution.ask_async()
        execution.check(name, field, source, info)
        return await _awaited(resolve(source, info, **arguments), info)

    @functools.wraps(resolve)
    def guarded(source: Any, info: GraphQLResolveInfo, /, **arguments: Any) -> Any:
        execution: Execution | None = getattr(info.fragments.get(_CARRIER_KEY), "execution", None)
        parent = info.path.prev
        if parent is None:
            # Each event of a subscription is judged anew.
            if execution is None or info.operation.operation is OperationType.SUBSCRIPTION:
                execution = _begin(plan, info)
            if execution.may_wait and _can_await(info):
                return after_asking(execution, source, info, arguments)
            execution.ask()
        elif execution is None:  # The type is also in a schema that is not guarded.
            raise UNJUDGED.at(info)
        elif (place := execution.places.get(parent)) and info.field_name in place.open_fields:
            return resolve(source, info, **arguments)  # Most fields of a long list
        execution.check(name, field, source, info)
        return resolve(source, info, **arguments)

    setattr(guarded, _IS_GUARDED, True)
    return guarded


def _subscriber(plan: Plan, subscribe: Resolver) -> Resolver:
    async def guarded(source: Any, info: GraphQLResolveInfo, /, **arguments: Any) -> Any:
        execution = Execution(plan, info)
        await execution.ask_async()
        if execution.refusal is not None:
            raise execution.refusal.at(info)
        events = await _awaited(subscribe(source, info, **arguments), info)
        return _until_refused(plan, events, info) if isinstance(events, AsyncIterable) else events

    return guarded


async def _until_refused(
    plan: Plan, events: AsyncIterable[Any], info: GraphQLResolveInfo
) -> AsyncIterator[Any]:
    """End the stream with the caller's access, since even an empty event tells that something happened."""
    iterator = aiter(events)
    try:
        async for event in iterator:
            execution = Execution(plan, info)
            await execution.ask_async()
            if execution.refusal is not None and not execution.refusal.is_outage:
                raise execution.refusal.at(info)
            yield event
    finally:
        if hasattr(iterator, "aclose"):
            await iterator.aclose()


def _begin(plan: Plan, info: GraphQLResolveInfo) -> Execution:
    execution = Execution(plan, info)
    carrier = copy.copy(_CARRIER)
    vars(carrier)["execution"] = execution
    info.fragments[_CARRIER_KEY] = cast(Any, carrier)
    return execution


class _Awaitable:
    def __await__(self) -> Generator[None, None, None]:
        yield


def _can_await(info: GraphQLResolveInfo) -> bool:
    """Whether there is an event loop, and the executor is not a synchronous one that was called on it."""
    try:
        sniffio.current_async_library()
    except sniffio.AsyncLibraryNotFoundError:
        return False
    return info.is_awaitable(_Awaitable())


async def _awaited(result: Any, info: GraphQLResolveInfo) -> Any:
    return await result if info.is_awaitable(result) else result
