"""The same guarded schema in each library. `log` gets the name of each mutation and stream that runs."""

import asyncio
from collections.abc import AsyncGenerator
from types import SimpleNamespace

import ariadne
import graphene
import strawberry

from pep_middleware.graphql import guard
from tests.graphql_guard.callers import MANAGE, VIEW
from tests.support.attribute_rules import SECRET

ALICE = SimpleNamespace(user_name="alice", pass_word=SECRET)


def guarded(schema):
    return guard(
        schema,
        permissions={
            "Query.account": VIEW,
            "Query.audit": MANAGE,
            "Mutation.updateAccount": VIEW,
            "Subscription.changed": VIEW,
            "Subscription.audited": MANAGE,
            "Subscription.anyone": None,
        },
        attributes={"Account": {"context": "accounts", "prefix": "account"}},
    )


async def stream(log):
    """Three events. A function in `log` runs between the first two."""
    log.append("opened")
    try:
        yield ALICE
        for between in filter(callable, log):
            await asyncio.to_thread(between)
        yield ALICE
        yield ALICE
    finally:
        log.append("closed")


def in_strawberry(log):
    @strawberry.type
    class Account:
        user_name: str | None
        pass_word: str | None

    @strawberry.input
    class Changes:
        user_name: str | None = strawberry.UNSET
        pass_word: str | None = strawberry.UNSET

    @strawberry.type
    class Query:
        account: Account | None = strawberry.field(lambda: ALICE)
        audit: str | None = strawberry.field(lambda: "log")

    @strawberry.type
    class Mutation:
        @strawberry.mutation
        def update_account(self, new_values: Changes) -> Account | None:
            log.append(new_values.user_name)
            return ALICE

    async def events() -> AsyncGenerator[Account | None, None]:
        async for event in stream(log):
            yield event

    @strawberry.type
    class Subscription:
        changed = strawberry.subscription(events)
        audited = strawberry.subscription(events)
        anyone = strawberry.subscription(events)

    config = strawberry.schema.config.StrawberryConfig(batching_config={"max_operations": 5})
    return guarded(strawberry.Schema(Query, Mutation, Subscription, config=config))


def in_ariadne(log):
    text = """
    type Account { userName: String, passWord: String }
    input Changes { userName: String, passWord: String }
    type Query { account: Account, audit: String }
    type Mutation { updateAccount(newValues: Changes!): Account }
    type Subscription { changed: Account, audited: Account, anyone: Account }
    """
    query = ariadne.QueryType()
    query.set_field("account", lambda *_: ALICE)
    query.set_field("audit", lambda *_: "log")
    mutation = ariadne.MutationType()
    mutation.set_field("updateAccount", lambda *_, new_values: log.append(new_values["user_name"]) or ALICE)
    subscription = ariadne.SubscriptionType()
    for name in ("changed", "audited", "anyone"):
        subscription.set_source(name, lambda *_: stream(log))
        subscription.set_field(name, lambda event, _: event)
    return guarded(
        ariadne.make_executable_schema(text, query, mutation, subscription, convert_names_case=True)
    )


def in_graphene(log):
    class Account(graphene.ObjectType):
        user_name = graphene.String()
        pass_word = graphene.String()

    class Changes(graphene.InputObjectType):
        user_name = graphene.String()
        pass_word = graphene.String()

    class Query(graphene.ObjectType):
        account = graphene.Field(Account, resolver=lambda *_: ALICE)
        audit = graphene.String(resolver=lambda *_: "log")

    class Mutation(graphene.ObjectType):
        update_account = graphene.Field(Account, new_values=Changes(required=True))

        def resolve_update_account(self, info, new_values):
            log.append(new_values.user_name)
            return ALICE

    class Subscription(graphene.ObjectType):
        changed = graphene.Field(Account)
        audited = graphene.Field(Account)
        anyone = graphene.Field(Account)
        subscribe_changed = subscribe_audited = subscribe_anyone = lambda *_: stream(log)

    return guarded(graphene.Schema(Query, Mutation, Subscription))
