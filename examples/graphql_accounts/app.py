"""Accounts in Strawberry, on FastAPI. The resolvers check nothing: `guard` does."""

from pathlib import Path

import strawberry
from fastapi import FastAPI
from strawberry.fastapi import GraphQLRouter

from pep_middleware.asgi import PolicyEnforcerMiddleware
from pep_middleware.graphql import guard


@strawberry.type
class Account:
    user_name: str | None
    title: str | None = None
    plan: str | None = "free"
    notes: str | None = None


@strawberry.input
class Changes:
    title: str | None = strawberry.UNSET
    plan: str | None = strawberry.UNSET


accounts = {"alice": Account(user_name="alice"), "bob": Account(user_name="bob", notes="Pays late")}


@strawberry.type
class Query:
    @strawberry.field
    def account(self, id: strawberry.ID) -> Account | None:
        return accounts.get(id)

    @strawberry.field
    def account_count(self) -> int | None:
        return len(accounts)


@strawberry.type
class Mutation:
    @strawberry.mutation
    def update_account(self, id: strawberry.ID, changes: Changes) -> Account | None:
        account = accounts.get(id)
        for name, value in vars(changes).items():
            if account is not None and value is not strawberry.UNSET:
                setattr(account, name, value)
        return account


schema = guard(
    strawberry.Schema(Query, Mutation),
    permissions={
        "Query.account": None,
        "Query.accountCount": ("Accounts", "manage"),
        "Mutation.updateAccount": None,
    },
    attributes={
        "Account": {
            "context": "accounts",
            "prefix": "account",
            "owner": lambda account: account.user_name,
            "claim": "preferred_username",
        },
        "Mutation.updateAccount": {"owner": lambda authz, arguments: arguments["id"]},
    },
)

app = FastAPI(openapi_url=None)
app.include_router(GraphQLRouter(schema, graphql_ide=None), prefix="/graphql")
app.add_middleware(PolicyEnforcerMiddleware, config=Path(__file__).with_name("keycloak.json"))
