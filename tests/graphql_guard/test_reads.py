"""However a query is written, and by whichever route it comes, a hidden value stays hidden."""

import itertools
import json
import random

import pytest
from ariadne import make_executable_schema
from ariadne.contrib.federation import FederatedObjectType, make_federated_schema
from graphql import execute_sync, get_introspection_query, get_named_type, is_leaf_type, parse

from pep_middleware.graphql import guard
from tests.graphql_guard.callers import MANAGE, VIEW, codes, execute, messages
from tests.support.attribute_rules import SECRET, allow, deny, rule_list

SCHEMA = """
scalar JSON
interface Node { id: ID }
interface Paid { salary: String }
union Found = Account | Note
type Query {
  account: Account, accounts: [[Account]], node: Node, paid: Paid, search: [Found], audit: String, card: Card
}
type Account implements Node & Paid {
  id: ID, password: String, salary: String, cards: [Card], manager: Account, settings: JSON, query: Query
}
type Card { label: String, number: String }
type Note implements Node { id: ID, author: Account, draft: String }
"""
ACCOUNT = {
    "__typename": "Account",
    "id": "alice",
    "password": SECRET,
    "salary": SECRET,
    "cards": [{"label": "work", "number": SECRET}],
    "settings": {"theme": "dark", "key": SECRET},
}
ROOT = {
    "account": ACCOUNT,
    "accounts": [[ACCOUNT]],
    "node": ACCOUNT,
    "paid": ACCOUNT,
    "search": [ACCOUNT, {"__typename": "Note", "id": "1", "author": ACCOUNT, "draft": SECRET}],
    "audit": SECRET,
    "card": ACCOUNT["cards"][0],
}
ACCOUNT |= {"manager": ACCOUNT, "query": ROOT}
RULES = rule_list(deny("read", "account.password", "account.cards.number", "account.settings.key"), read=True)
ACCOUNTS = {"context": "accounts", "prefix": "account"}


@pytest.fixture(scope="module")
def schema():
    schema = make_executable_schema(SCHEMA)
    permissions = {f"Query.{name}": VIEW for name in ROOT}
    return guard(
        schema,
        permissions=permissions | dict.fromkeys(["Query.audit", "Paid.salary", "Note.draft"], MANAGE),
        attributes={
            "Account": ACCOUNTS | {"owner": lambda account: account["id"], "claim": "preferred_username"},
            "Card": ACCOUNTS | {"prefix": "account.cards"},
        },
    )


class Writer:
    """Writes a random query, with aliases that mislead, fragments, and directives on variables."""

    def __init__(self, schema, seed):
        self.schema = schema
        self.random = random.Random(seed)
        self.fragments = []
        self.serial = itertools.count()

    def query(self):
        body = self.selection(self.schema.query_type, 3)
        used = "a: __typename @skip(if: $no) @include(if: $yes)"
        return f"query($yes: Boolean = true, $no: Boolean!) {{ {used} {body} }} {' '.join(self.fragments)}"

    def selection(self, kind, depth):
        if not hasattr(kind, "fields") or (hasattr(kind, "resolve_type") and self.random.random() < 0.5):
            possible = self.schema.get_possible_types(kind)
            return " ".join(f"... on {each} {{ {self.selection(each, depth)} }}" for each in possible)
        parts = ["__typename"]
        for name in self.random.sample(list(kind.fields), min(3, len(kind.fields))):
            returned = get_named_type(kind.fields[name].type)
            if is_leaf_type(returned):
                parts.append(self.dressed(kind, name, ""))
            elif depth:
                parts.append(self.dressed(kind, name, f"{{ {self.selection(returned, depth - 1)} }}"))
        return " ".join(parts)

    def dressed(self, kind, name, beneath):
        alias = self.random.choice(["", f"label{next(self.serial)}: "])
        directive = self.random.choice(["", "@include(if: $yes)", "@skip(if: $no)", "@skip(if: $yes)"])
        text = f"{alias}{name} {directive} {beneath}"
        holders = [kind, *(each for each in kind.interfaces if name in each.fields)]
        holder = self.random.choice(holders)
        form = self.random.randrange(4)
        if form == 0:
            return f"... on {holder} {{ {text} }}"
        if form == 1:
            self.fragments.append(f"fragment F{len(self.fragments)} on {holder} {{ {text} }}")
            return f"...F{len(self.fragments) - 1}"
        return f"... {{ {text} }}" if form == 2 else text


def censored(value):
    if isinstance(value, list):
        return [censored(each) for each in value]
    if value in (SECRET, ACCOUNT["settings"]):
        return None
    return {key: censored(each) for key, each in value.items()} if isinstance(value, dict) else value


def test_a_hidden_value_never_appears_and_all_else_does(schema, caller):
    alice, unguarded = caller("alice", RULES), make_executable_schema(SCHEMA)
    exposing = 0
    for seed in range(50):
        query = Writer(schema, seed).query()
        whole = execute_sync(unguarded, document := parse(query), ROOT, None, {"no": False}).formatted
        result = execute_sync(schema, document, ROOT, alice, {"no": False}).formatted
        assert "errors" not in whole, query
        assert SECRET not in json.dumps(result), query
        assert result["data"] == censored(whole["data"]), query
        exposing += SECRET in json.dumps(whole)
    assert exposing > 30


def test_an_alias_cannot_borrow_an_allowed_name(schema, caller):
    alice = caller("alice", rule_list(allow("read", "account.id", "account.cards.label")))
    result = execute(
        schema, alice, "{ account { id: password cards { label: number number: label } } }", ROOT
    )
    assert result["data"] == {"account": {"id": None, "cards": [{"label": None, "number": "work"}]}}
    assert messages(result) == {
        "You may not read 'account.password'.",
        "You may not read 'account.cards.number'.",
    }


def test_a_record_within_a_record_obeys_both_names(schema, caller):
    alice = caller("alice", rule_list(deny("read", "account.manager.id", "account.password"), read=True))
    result = execute(schema, alice, "{ account { id manager { id password } } }", ROOT)
    assert result["data"] == {"account": {"id": "alice", "manager": {"id": None, "password": None}}}


@pytest.mark.parametrize(
    "route", ["account { id }", "node { id }", "search { ... on Note { author { id } } }"]
)
def test_the_owner_is_checked_on_every_route(schema, caller, route):
    rules = rule_list(allow("read", "account.*"), own=True)
    assert "alice" in json.dumps(execute(schema, caller("alice", rules), f"{{ {route} }}", ROOT))
    result = execute(schema, caller("bob", rules), f"{{ {route} }}", ROOT)
    assert ("alice" in json.dumps(result), set(codes(result).values())) == (False, {"not_own_record"})


def test_ones_own_record_does_not_open_the_next_in_a_list(schema, caller):
    alice = caller("alice", rule_list(allow("read", "account.*"), own=True))
    root = {"search": [ACCOUNT, ACCOUNT | {"id": "bob"}, ACCOUNT]}
    result = execute(schema, alice, "{ search { ... on Account { id again: id } } }", root)
    assert [list(each.values()) for each in result["data"]["search"]] == [
        ["alice"] * 2,
        [None] * 2,
        ["alice"] * 2,
    ]


def test_a_type_with_no_owner_is_nobodys_own(schema, caller):
    alice = caller("alice", rule_list(allow("read", "account.*"), own=True))
    assert codes(execute(schema, alice, "{ card { label } }", ROOT)) == {"card.label": "not_own_record"}


def test_each_distinct_question_is_asked_once(schema, caller, pdp):
    carol = caller("carol", RULES, **{"decision-cache": {"max-entries": 0}})
    root = {"accounts": [[ACCOUNT] * 50], "account": ACCOUNT, "audit": "log"}
    before = len(pdp.evaluations)
    assert (
        codes(execute(schema, carol, "{ audit accounts { salary a: salary } account { salary } }", root))
        == {}
    )
    assert len(pdp.evaluations) - before == 2


def test_fragments_that_multiply_are_read_once(schema, caller):
    chain = [f"fragment F{n} on Query {{ ...F{n + 1} ...F{n + 1} }}" for n in range(40)]
    query = " ".join(["{ ...F0 }", *chain, "fragment F40 on Query { audit }"])
    result = execute_sync(schema, parse(query), ROOT, caller("alice", RULES))
    assert codes(result.formatted) == {"audit": "denied"}


def test_introspection_needs_only_the_paths_permission(schema, caller):
    query = get_introspection_query()
    assert execute(schema, caller("bob", RULES), query) == execute(
        make_executable_schema(SCHEMA), None, query
    )


def test_an_outage_is_no_denial_and_spares_fields_that_ask_nothing(caller, pdp):
    schema = guard(
        make_executable_schema("type Query { a: Int, b: Int }"),
        permissions={"Query.a": VIEW, "Query.b": None},
    )
    alice = caller("alice")
    with pdp.outage():
        result = execute(schema, alice, "{ a b }", {"a": 1, "b": 2})
    assert (result["data"], codes(result)) == ({"a": None, "b": 2}, {"a": "server_unavailable"})
    assert messages(result) == {"The authorization server is unavailable."}


def test_a_dry_run_hides_nothing_and_logs_the_permission(schema, caller, caplog):
    result = execute(
        schema, caller("alice", RULES, **{"dry-run": True}), "{ audit account { password } }", ROOT
    )
    assert result == {"data": {"audit": SECRET, "account": {"password": SECRET}}}
    assert "requires 'manage' on 'Accounts'" in caplog.text


def test_federations_entities_obey_the_rules(caller):
    account = FederatedObjectType("Account")
    account.reference_resolver(lambda *_: dict(ACCOUNT))
    schema = make_federated_schema(
        'type Query { a: Int } type Account @key(fields: "id") { id: ID, password: String }', account
    )
    permissions = {"Query.a": None, "Query._service": None, "Query._entities": VIEW}
    guard(schema, permissions=permissions, attributes={"Account": ACCOUNTS})
    query = """{
      _entities(representations: [{__typename: "Account", id: "alice"}]) { ... on Account { id password } }
    }"""
    assert execute(schema, caller("bob", RULES), query)["data"] == {
        "_entities": [{"id": "alice", "password": None}]
    }


def test_a_resolvers_own_refusal_has_a_code(caller):
    schema = guard(make_executable_schema("type Query { audit: String }"), permissions={"Query.audit": None})
    root = {"audit": lambda info: info.context["request"].require(*MANAGE)}
    assert codes(execute(schema, caller("bob"), "{ audit }", root)) == {"audit": "denied"}
