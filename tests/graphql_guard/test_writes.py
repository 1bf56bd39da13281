"""A denied write refuses the whole operation before any resolver runs."""

from dataclasses import dataclass

import pytest
from ariadne import InputType, make_executable_schema

from pep_middleware.graphql import guard
from tests.graphql_guard.callers import MANAGE, codes, execute, messages
from tests.support.attribute_rules import ALL_BUT_SECRETS, ONLY_NAMES, allow, deny, rule_list

SCHEMA = """
scalar JSON
type Query { account: Account }
type Account { id: ID, title: String, role: String, name: Name, cards: [Card], settings: JSON }
type Name { given: String, verified: Boolean }
type Card { label: String, number: String }
input NameInput { given: String, verified: Boolean }
input CardInput { label: String, number: String }
input Changes { id: ID, title: String, role: String, name: NameInput, cards: [CardInput], settings: JSON }
input Defaulted { title: String, role: String = "admin" }
input Typed { title: String, role: String }
input Credentials { pin: String, title: String }
type Accounts { change(id: ID, role: String): Boolean, wipe(id: ID): Boolean }
type Mutation {
  ping: Boolean
  purge: Boolean
  accounts: Accounts
  createAccount(input: Changes, role: String): Boolean
  updateAccount(id: ID, input: Changes, credentials: Credentials, clientMutationId: ID): Boolean
  updateAccounts(inputs: [Changes]): Boolean
  updateAccountByName(userName: String, input: Changes): Boolean
  accountCreate(input: Defaulted = {}): Boolean
  accountUpdate(input: Typed): Boolean
}
"""


@dataclass
class Typed:
    title: str | None = None
    role: str | None = None


@pytest.fixture
def ran():
    return []


@pytest.fixture
def ask(ran):
    def resolve(info, **_):
        ran.append(info.field_name)
        return root if info.field_name == "accounts" else True

    schema = make_executable_schema(
        SCHEMA, InputType("Typed", lambda given: Typed(**given)), convert_names_case=True
    )
    root = dict.fromkeys([*schema.mutation_type.fields, "change"], resolve)
    for name in schema.mutation_type.fields:
        schema.mutation_type.fields[name].resolve = lambda _, info, **arguments: resolve(info)
    guard(
        schema,
        permissions={f"Mutation.{name}": None for name in schema.mutation_type.fields}
        | {"Query.account": None, "Mutation.purge": MANAGE, "Accounts.wipe": MANAGE},
        attributes={
            "Account": {"context": "accounts", "prefix": "account"},
            "Mutation.accounts": None,
            "Accounts.wipe": None,
            "Accounts.change": {"type": "Account", "operation": "update"},
            "Mutation.updateAccountByName": {"ignore": ["userName"], "merge": True},
        },
    )
    return lambda authz, query, **variables: execute(schema, authz, query, **variables)


@pytest.mark.parametrize(
    ("query", "variables"),
    [
        ('mutation { ping createAccount(role: "x") }', {}),
        ('mutation { ping ping2: updateAccount(id: 1, input: {role: "x"}) }', {}),
        ("mutation { ping updateAccount(input: {role: null}) }", {}),
        ("mutation($r: String) { ping updateAccount(input: {role: $r}) }", {"r": "x"}),
        ('mutation($r: String = "x") { ping updateAccount(input: {role: $r}) }', {}),
        ("mutation($i: Changes) { ping updateAccount(input: $i) }", {"i": {"role": "x"}}),
        ('mutation { ping updateAccounts(inputs: [{title: "x"}, {role: "x"}]) }', {}),
        ('mutation { ping updateAccounts(inputs: {role: "x"}) }', {}),
        ('mutation { ping accountCreate(input: {title: "x"}) }', {}),
        ("mutation { ping accountCreate }", {}),
        ("mutation($i: Typed) { ping accountUpdate(input: $i) }", {"i": {"role": "x"}}),
        ('mutation { ping ...F } fragment F on Mutation { ... { createAccount(role: "x") } }', {}),
        ('mutation($y: Boolean! = true) { ping createAccount(role: "x") @include(if: $y) }', {}),
        ('mutation { ping accounts { change(id: 1, role: "x") } }', {}),
    ],
)
def test_every_way_to_write_a_denied_attribute(ask, caller, ran, query, variables):
    result = ask(caller("alice", ALL_BUT_SECRETS), query, **variables)
    assert (ran, set(result["data"].values())) == ([], {None})
    assert set(codes(result).values()) == {"attribute_denied"}
    assert all(message.endswith(" 'account.role'.") for message in messages(result))


@pytest.mark.parametrize(
    ("rules", "mutation", "denied"),
    [
        (
            ONLY_NAMES,
            'updateAccount(id: 1, clientMutationId: 2, input: {title: "x", name: {given: "x"}})',
            None,
        ),
        (ONLY_NAMES, 'updateAccounts(inputs: [{id: 1, title: "x"}, {id: 2, title: "x"}])', None),
        (ONLY_NAMES, 'updateAccountByName(userName: "a", input: {title: "x"})', None),
        (ONLY_NAMES, 'updateAccountByName(userName: "a", input: {id: 2})', "account.id"),
        (ONLY_NAMES, "updateAccount(id: 1, input: {id: 2})", "account.id"),
        (ONLY_NAMES, 'updateAccount(id: 1, credentials: {title: "x"})', "account.credentials.title"),
        (ONLY_NAMES, "createAccount(input: {id: 2})", "account.id"),
        (ONLY_NAMES, "updateAccount(id: 1, input: {})", "account"),
        (ONLY_NAMES, 'createAccount(input: {cards: [{label: "x"}]})', None),
        (ONLY_NAMES, 'createAccount(input: {cards: [{label: "x"}, {number: "1"}]})', "account.cards.number"),
        (ONLY_NAMES, 'ping createAccount(role: "x") @skip(if: true)', None),
        (ALL_BUT_SECRETS, 'updateAccount(input: {name: {given: "x"}})', "account.name.verified"),
        (ALL_BUT_SECRETS, 'updateAccountByName(input: {name: {given: "x"}})', None),
        (
            rule_list(deny("update", "account.settings.admin"), write=True),
            "updateAccountByName(input: {settings: {Admin: true}})",
            "account.settings.Admin",
        ),
        (
            rule_list(deny("update", "account.credentials.pin"), allow("update", "account.*")),
            'updateAccount(credentials: {pin: "1"})',
            "account.credentials.pin",
        ),
    ],
)
def test_which_arguments_are_attributes(ask, caller, ran, rules, mutation, denied):
    result = ask(caller("alice", rules), f"mutation {{ {mutation} }}")
    assert [message.split("'")[1] for message in messages(result)] == ([denied] if denied else [])
    assert len(ran) == (0 if denied else 1)


def test_a_missing_permission_refuses_the_mutations_before_it_too(ask, caller, ran):
    assert codes(ask(caller("alice", ONLY_NAMES), "mutation { ping purge }")) == {
        "ping": "denied",
        "purge": "denied",
    }
    assert ran == []
    assert ask(caller("carol", ONLY_NAMES), "mutation { ping purge }") == {
        "data": {"ping": True, "purge": True}
    }


def test_so_does_that_of_a_mutation_in_a_namespace(ask, caller, ran):
    result = ask(caller("alice", ONLY_NAMES), "mutation { ping accounts { wipe(id: 1) } }")
    assert (codes(result), ran) == ({"ping": "denied", "accounts": "denied"}, [])


def test_an_outage_writes_nothing(ask, caller, ran, pdp):
    carol = caller("carol", ONLY_NAMES)
    with pdp.outage():
        assert set(codes(ask(carol, "mutation { ping purge }")).values()) == {"server_unavailable"}
    assert ran == []


def test_an_id_that_the_caller_sends_does_not_make_a_record_theirs(ask, caller, ran):
    alice = caller("alice", rule_list(allow("update", "account.*"), own=True))
    result = ask(alice, 'mutation($id: ID) { updateAccount(id: $id, input: {title: "x"}) }', id=alice.subject)
    assert (codes(result), ran) == ({"updateAccount": "not_own_record"}, [])


@pytest.mark.parametrize("is_dry_run", [False, True])
def test_a_denied_write_is_recorded_and_a_dry_run_lets_it_run(ask, caller, ran, caplog, is_dry_run):
    caplog.set_level("INFO", "pep_middleware")
    ask(caller("alice", ONLY_NAMES, **{"dry-run": is_dry_run}), 'mutation { ping createAccount(role: "x") }')
    assert ran == ["ping", "createAccount"] * is_dry_run
    (decision,) = (record.decision for record in caplog.records if hasattr(record, "decision"))
    assert (decision["reason"], decision["dry_run"]) == ("attribute_denied", is_dry_run)
    assert decision["detail"] == "You may not create 'account.role'."


def test_an_owner_that_cannot_be_found_refuses_and_tells_nothing(caller, ran):
    schema = make_executable_schema(
        "type Query { a: A } type A { b: ID } type Mutation { deleteA(id: ID): ID }"
    )
    attributes = {
        "A": {"context": "accounts", "prefix": "account"},
        "Mutation.deleteA": {"owner": lambda _, arguments: {}[arguments["id"]]},
    }
    guard(schema, permissions={"Query.a": None, "Mutation.deleteA": None}, attributes=attributes)
    alice = caller("alice", rule_list(allow("delete", "account.*"), own=True))
    result = execute(schema, alice, "mutation { deleteA(id: 7) }", {"deleteA": lambda *_, id: ran.append(id)})
    assert (codes(result), ran) == ({"deleteA": "internal_error"}, [])
    assert messages(result) == {"Access to this field could not be checked."}
