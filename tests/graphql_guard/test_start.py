"""What `guard` refuses when the app starts, and what it does with no caller."""

import pytest
from graphql import GraphQLField, GraphQLObjectType, GraphQLSchema, build_schema

from pep_middleware import ConfigError
from pep_middleware.graphql import guard
from tests.graphql_guard.callers import VIEW, codes, execute
from tests.support.attribute_rules import EVERYTHING

SCHEMA = """
type Query { account: Account }
type Mutation { updateAccount(id: ID): Account }
type Account { id: ID, card: Card }
type Card { number: String }
"""
LISTED = {"Query.account": None, "Mutation.updateAccount": None}
ACCOUNT = {"Account": {"context": "accounts", "prefix": "account"}}


@pytest.mark.parametrize(
    ("more", "permissions", "attributes", "fault"),
    [
        ("extend type Query { a: Int }", {}, {}, "the root field 'Query.a' is not listed"),
        ("type Subscription { a: Int }", {}, {}, "the root field 'Subscription.a' is not listed"),
        ("", {"Card.numbr": VIEW}, {}, "no field 'Card.numbr'; the nearest is 'Card.number'"),
        ("", {"Card.number": ("Cards", "")}, {}, "'Card.number' needs"),
        ("", {"Card.number": ("Cards", "view", "edit")}, {}, "'Card.number' needs"),
        ("", {"Card.number": False}, {}, "'Card.number' needs"),
        ("", {}, {"Crad": None}, "no object type 'Crad' for records; the nearest is 'Card'"),
        ("", {}, {"Card": {"context": "cards"}}, "attributes['Card']['prefix']: Field required"),
        ("", {}, {"Card": {"context": "a", "prefix": "a", "ownr": id}}, "attributes['Card']['ownr']"),
        ("", {}, {"Mutation.updateAcount": None}, "no mutation 'Mutation.updateAcount'"),
        ("", {}, {"Mutation.updateAccount": {"type": "Card"}}, "writes 'Card', which has no context"),
        ("", {}, {"Mutation.updateAccount": {"ignore": ["key"]}}, "has no argument 'key'"),
        ("extend type Query { card: Card }", {"Query.card": None}, {}, "under none as 'Query.card'"),
        ("extend type Mutation { promote: Account }", {"Mutation.promote": None}, {}, "may write 'Account'"),
        (
            "extend type Mutation { lockAccount: Int }",
            {"Mutation.lockAccount": None},
            {},
            "may write 'Account'",
        ),
        (
            "extend type Mutation { join(a: AccountInput): Int } input AccountInput { id: ID }",
            {"Mutation.join": None},
            {},
            "may write 'Account'",
        ),
        (
            "extend type Mutation { join: JoinPayload } type JoinPayload { member: Account }",
            {"Mutation.join": None},
            {},
            "may write 'Account'",
        ),
    ],
)
def test_a_fault_is_an_error_at_start(more, permissions, attributes, fault):
    with pytest.raises(ConfigError) as caught:
        guard(build_schema(SCHEMA + more), permissions=LISTED | permissions, attributes=ACCOUNT | attributes)
    (problem,) = caught.value.problems
    assert fault in problem


def test_none_frees_a_shared_type_only_outside_the_records(caller):
    schema = build_schema(SCHEMA + "extend type Query { card: Card }")
    guard(schema, permissions=LISTED | {"Query.card": None}, attributes=ACCOUNT | {"Card": None})
    rules = EVERYTHING | {"rule": [EVERYTHING["rule"][0] | {"attribute": ["account.card.label"]}]}
    root = {"card": {"number": "1"}, "account": {"card": {"number": "2"}}}
    result = execute(schema, caller("bob", rules), "{ card { number } account { card { number } } }", root)
    assert result["data"] == {"card": {"number": "1"}, "account": {"card": {"number": None}}}


def test_a_schema_is_guarded_once():
    schema = guard(build_schema(SCHEMA), permissions=LISTED)
    with pytest.raises(ConfigError, match="is guarded already"):
        guard(schema, permissions=LISTED)


def test_a_guarded_type_stays_closed_in_another_schema(caller):
    account = guard(build_schema(SCHEMA), permissions=LISTED, attributes=ACCOUNT).get_type("Account")
    other = GraphQLSchema(GraphQLObjectType("Query", {"account": GraphQLField(account)}))
    result = execute(other, caller("bob", EVERYTHING), "{ account { id } }", {"account": {"id": 1}})
    assert codes(result) == {"account.id": "internal_error"}
    with pytest.raises(ConfigError, match="is guarded already"):
        guard(other, permissions={"Query.account": None})


def test_with_no_caller_even_a_field_with_none_is_refused(caplog):
    schema = guard(build_schema(SCHEMA), permissions=LISTED)
    assert codes(execute(schema, None, "{ account { id } }", {"account": {"id": 1}})) == {
        "account": "internal_error"
    }
    assert "keep the request in the context" in caplog.text


def test_the_fixture_admit_all_opens_every_field(admit_all):
    schema = guard(build_schema(SCHEMA), permissions=LISTED | {"Account.id": VIEW}, attributes=ACCOUNT)
    assert execute(schema, None, "{ account { id } }", {"account": {"id": 1}}) == {
        "data": {"account": {"id": "1"}}
    }


def test_only_a_schema_can_be_guarded():
    with pytest.raises(TypeError, match="not a str"):
        guard(SCHEMA, permissions={})
