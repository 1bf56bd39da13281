"""Running a query as a user, and reading its result."""

from graphql import graphql_sync

from tests.support.attribute_rules import CONNECTION

VIEW = ("Accounts", "view")
MANAGE = ("Accounts", "manage")


def settings(*lists):
    config = CONNECTION | {"paths": [{"path": "/graphql", "name": "Accounts"}]}
    if lists:
        config["attribute-authorization"] = {"rule-list": list(lists)}
    return config


def execute(schema, authz, query, root=None, **variables):
    return graphql_sync(schema, query, root, {"request": authz}, variables).formatted


def codes(result):
    """The code of each error, by its dotted path."""
    return {
        ".".join(map(str, error.get("path") or ())): error.get("extensions", {}).get("code", error["message"])
        for error in result.get("errors", ())
    }


def messages(result):
    return {error["message"] for error in result.get("errors", ())}
