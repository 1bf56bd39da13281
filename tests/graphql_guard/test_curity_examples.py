"""The examples in Curity's description of its Attribute Authorization Manager, through GraphQL."""

import pytest
from ariadne import make_executable_schema

from pep_middleware.graphql import guard
from tests.graphql_guard.callers import codes, execute, messages
from tests.support.attribute_rules import allow, deny, rule_list

SCHEMA = """
type Query {
  accountById(accountId: ID!): Account
  accounts: AccountConnection
  dynamicallyRegisteredClients: [Client]
}
type Mutation {
  createAccount(input: CreateAccountInput!): AccountPayload
  updateAccountById(input: UpdateAccountInput!): AccountPayload
  deleteAccountById(input: AccountId!): Deleted
  deleteDeviceFromAccountByAccountId(input: DeviceId!): Deleted
  setClientStatus(clientId: ID!, status: String!): Client
}
type Account { id: ID!, password: String, title: String, name: Name, emails: [Value], meta: Meta }
type Name { givenName: String }
type Value { value: String }
type Meta { created: Int! }
type Device { alias: String }
type Client { clientId: ID, scope: String, status: String, clientSecret: String }
type AccountConnection { totalCount: Int, edges: [AccountEdge] }
type AccountEdge { node: Account }
type AccountPayload { account: Account }
type Deleted { deleted: Boolean }
input NameInput { givenName: String }
input ValueInput { value: String }
input Fields {
  password: String, title: String, name: NameInput, emails: [ValueInput], phoneNumbers: [ValueInput]
}
input CreateAccountInput { fields: Fields! }
input UpdateAccountInput { accountId: ID!, fields: Fields! }
input AccountId { accountId: ID! }
input DeviceId { accountId: ID!, deviceId: ID! }
"""
CONTEXTS = ["user-management-graphql"]
ALICE = {"id": "alice", "password": "hunter2", "title": "Engineer", "name": {"givenName": "Alice"}}
CLIENT = {"clientId": "1", "scope": "read", "status": "active", "clientSecret": "hunter2"}
READ = '{ accountById(accountId: "alice") { id password title name { givenName } } }'
LIST = "{ accounts { totalCount edges { node { id } } } }"
CREATE = 'mutation { createAccount(input: {fields: {password: "x"}}) { account { id } } }'
UPDATE = (
    'mutation($f: Fields!) { updateAccountById(input: {accountId: "alice", fields: $f}) { account { id } } }'
)
DELETE = 'mutation { deleteAccountById(input: {accountId: "alice"}) { deleted } }'
DELETE_DEVICE = (
    'mutation { deleteDeviceFromAccountByAccountId(input: {accountId: "alice", deviceId: 1}) { deleted } }'
)
MANAGE = allow("create read update delete", "account.*", name="Allow_Account_Management")
DENY_PASSWORD = deny("read update", "account.password", name="Deny_Password_Read")


def account_id(authz, arguments):
    return arguments["input"]["accountId"]


def admins(*rules):
    return rule_list(*rules, contexts=CONTEXTS, scope={"applicability": "any-of", "scope": ["admin"]})


@pytest.fixture
def written():
    return []


@pytest.fixture
def ask(written):
    def write(info, **_):
        written.append(info.field_name)
        return {"account": ALICE, "deleted": True}

    schema = make_executable_schema(SCHEMA)
    root = dict.fromkeys(schema.mutation_type.fields, write) | {
        "accountById": ALICE | {"meta": {"created": 1}},
        "accounts": {"totalCount": 1, "edges": [{"node": ALICE}]},
        "dynamicallyRegisteredClients": [CLIENT],
    }
    users = {"context": CONTEXTS[0], "claim": "preferred_username"}
    guard(
        schema,
        permissions={
            f"{kind}.{name}": None for kind in ("Query", "Mutation") for name in schema.get_type(kind).fields
        },
        attributes={
            "Account": users | {"prefix": "account", "owner": lambda account: account["id"]},
            "Device": users | {"prefix": "device"},
            "Client": {"context": "dcr-graphql", "prefix": "dynamicClient"},
            "Mutation.updateAccountById": {"owner": account_id},
            "Mutation.deleteAccountById": {"owner": account_id},
            "Mutation.deleteDeviceFromAccountByAccountId": {
                "type": "Device",
                "operation": "delete",
                "owner": account_id,
            },
            "Mutation.setClientStatus": {"type": "Client", "operation": "update"},
        },
    )
    return lambda authz, query, **variables: execute(schema, authz, query, root, **variables)


def test_users_read_their_own_account_and_update_a_part_of_it(ask, caller, written):
    editable = ("account.name.*", "account.emails.*", "account.phoneNumbers.*", "account.title")
    rules = rule_list(allow("read", "account.*"), allow("update", *editable), contexts=CONTEXTS, own=True)
    alice, bob = caller("alice", rules), caller("bob", rules)
    changes = {"name": {"givenName": "A"}, "emails": [{"value": "a"}], "phoneNumbers": [], "title": "t"}
    assert ask(alice, READ) == {"data": {"accountById": ALICE}}
    assert codes(ask(alice, UPDATE, f=changes)) == {}
    assert messages(ask(alice, UPDATE, f=changes | {"password": "x"})) == {
        "You may not update 'account.password'."
    }
    assert messages(ask(alice, DELETE)) == {"You may not delete 'account'."}
    assert codes(ask(alice, LIST)) == {"accounts": "not_own_record"}
    assert codes(ask(alice, CREATE)) == {"createAccount": "not_own_record"}
    assert codes(ask(bob, UPDATE, f=changes)) == {"updateAccountById": "not_own_record"}
    others = ask(bob, READ)
    assert (others["data"], set(codes(others).values())) == ({"accountById": None}, {"not_own_record"})
    assert written == ["updateAccountById"]


def test_admins_manage_all_accounts_and_users_read_their_own(ask, caller, written):
    users = rule_list(allow("read", "account.*"), contexts=CONTEXTS, scope={"scope": ["user"]}, own=True)
    admin = caller("carol", admins(MANAGE), users, scope="admin user")
    user = caller("alice", admins(MANAGE), users, scope="user")
    assert ask(admin, READ) == ask(user, READ) == {"data": {"accountById": ALICE}}
    assert ask(admin, LIST) == {"data": {"accounts": {"totalCount": 1, "edges": [{"node": {"id": "alice"}}]}}}
    assert (
        codes(ask(admin, CREATE))
        == codes(ask(admin, UPDATE, f={"password": "x"}))
        == codes(ask(admin, DELETE))
        == {}
    )
    assert messages(ask(user, UPDATE, f={"title": "x"})) == {"You may not update 'account.title'."}
    assert codes(ask(caller("alice", admins(MANAGE), users), READ)) == {"accountById": "no_rule_list"}
    assert written == ["createAccount", "updateAccountById", "deleteAccountById"]


def test_only_some_attributes_of_a_client_are_read(ask, caller, written):
    shown = allow("read", "dynamicClient.clientId", "dynamicClient.scope", "dynamicClient.status")
    bob = caller("bob", rule_list(shown, contexts=["dcr-graphql"]))
    result = ask(bob, "{ clients: dynamicallyRegisteredClients { clientId scope status clientSecret } }")
    assert result["data"] == {"clients": [CLIENT | {"clientSecret": None}]}
    assert codes(result) == {"clients.0.clientSecret": "attribute_denied"}
    result = ask(bob, 'mutation { setClientStatus(clientId: 1, status: "x") { status } }')
    assert (messages(result), written) == ({"You may not update 'dynamicClient.status'."}, [])


def test_users_delete_their_own_account_and_devices(ask, caller, written):
    rules = rule_list(allow("delete", "account.*", "device.*"), contexts=CONTEXTS, own=True)
    for mutation in (DELETE, DELETE_DEVICE):
        assert list(ask(caller("alice", rules), mutation)["data"].values()) == [{"deleted": True}]
        assert list(codes(ask(caller("bob", rules), mutation)).values()) == ["not_own_record"]
    assert len(written) == 2


def test_a_denial_after_a_wider_allowance_never_fires(ask, caller):
    admin = caller("carol", admins(MANAGE, DENY_PASSWORD), scope="admin")
    assert ask(admin, READ) == {"data": {"accountById": ALICE}}


def test_the_same_denial_first_hides_the_password(ask, caller):
    admin = caller("carol", admins(DENY_PASSWORD, MANAGE), scope="admin")
    assert ask(admin, READ)["data"] == {"accountById": ALICE | {"password": None}}
    assert codes(ask(admin, UPDATE, f={"password": "x"})) == {"updateAccountById": "attribute_denied"}
    assert codes(ask(admin, CREATE)) == {}


@pytest.mark.parametrize(("attribute", "is_deleted"), [("device.*", False), ("device.id", True)])
def test_a_delete_is_checked_on_the_star(ask, caller, written, attribute, is_deleted):
    ask(caller("alice", rule_list(deny("delete", attribute), contexts=CONTEXTS, write=True)), DELETE_DEVICE)
    assert bool(written) is is_deleted


def test_a_denied_field_that_is_not_nullable_takes_its_parent_with_it(ask, caller):
    admin = caller("carol", admins(deny("read", "account.meta.created"), MANAGE), scope="admin")
    result = ask(admin, '{ accountById(accountId: "alice") { id meta { created } } }')
    assert result["data"] == {"accountById": {"id": "alice", "meta": None}}
    assert codes(result) == {"accountById.meta.created": "attribute_denied"}
