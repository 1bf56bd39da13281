"""The examples in Curity's description of its Attribute Authorization Manager."""

import pytest

from tests.attributes.sites import Reply
from tests.support.attribute_rules import allow, config, deny, guarded, rule_list

SCIM, GRAPHQL = USER_MANAGEMENT = ("user-management-scim", "user-management-graphql")
BY_NAME = {"path-parameter": "id", "claim": "preferred_username"}
PATHS = [
    guarded("/Users", context=SCIM, records="/Resources"),
    guarded("/Users/.search", context=SCIM, records="/Resources", operations={"POST": "read"}),
    guarded("/Users/{id}", context=SCIM, subject=BY_NAME, put="merge"),
    guarded("/Users/{id}/Devices/{device}", context=SCIM, prefix="device", subject=BY_NAME),
    guarded("/clients/*", context="dcr-graphql", prefix="dynamicClient"),
]
USER = {
    "userName": "alice",
    "password": "hunter2",
    "title": "Engineer",
    "name": {"givenName": "Alice", "familyName": "Example"},
    "emails": [{"value": "alice@example.com", "primary": True}],
    "phoneNumbers": [{"value": "555-0100"}],
}
NOT_OWN = (403, "not_own_record")
MANAGE = allow("create read update delete", "account.*", name="Allow_Account_Management")
DENY_PASSWORD = deny("read update", "account.password", name="Deny_Password_Read")


def any_of(*scopes):
    return {"applicability": "any-of", "scope": list(scopes)}


def admins(*rules):
    return rule_list(*rules, name="Admin_Account_Management", contexts=USER_MANAGEMENT, scope=any_of("admin"))


class TestReferenceExamples:
    @pytest.fixture
    def protect(self, authority, framework):
        def protect(*lists):
            site = authority.protect(framework, config(*lists, paths=PATHS))
            site.reply = Reply.of(USER)
            return site

        return protect

    def test_users_read_their_own_account_and_update_a_part_of_it(self, protect, authority):
        editable = ("account.name.*", "account.emails.*", "account.phoneNumbers.*", "account.title")
        rules = allow("read", "account.*"), allow("update", *editable)
        site, alice = protect(rule_list(*rules, contexts=USER_MANAGEMENT, own=True)), authority.token("alice")
        changes = {key: USER[key] for key in ("name", "emails", "phoneNumbers", "title")}
        assert site.read("/Users/alice", alice) == USER
        assert site.denied("PUT", "/Users/alice", alice, document=changes) is None
        assert (
            site.denied("PATCH", "/Users/alice", alice, document=changes | {"password": "x"})
            == "account.password"
        )
        assert site.denied("DELETE", "/Users/alice", alice) == "account"
        for method, path in [
            ("GET", "/Users/bob"),
            ("PUT", "/Users/bob"),
            ("GET", "/Users"),
            ("POST", "/Users/.search"),
            ("POST", "/Users"),
        ]:
            assert site.refusal(method, path, alice, document=changes)[:2] == NOT_OWN

    def test_admins_manage_all_accounts_and_users_read_their_own(self, protect, authority):
        users = rule_list(
            allow("read", "account.*"), contexts=USER_MANAGEMENT, scope=any_of("user"), own=True
        )
        site = protect(admins(MANAGE), users)
        admin, user = authority.token("carol", "admin user"), authority.token("alice", "user")
        assert site.read("/Users/alice", admin) == site.read("/Users/alice", user) == USER
        for method, path in [("POST", "/Users"), ("PUT", "/Users/alice"), ("DELETE", "/Users/alice")]:
            assert site.denied(method, path, admin, document=USER) is None
        assert site.denied("PUT", "/Users/alice", user, document={"title": "x"}) == "account.title"
        assert site.refusal("GET", "/Users/bob", user)[:2] == NOT_OWN
        assert site.refusal("GET", "/Users/alice", authority.token("alice"))[:2] == (403, "no_rule_list")
        site.reply = Reply.of({"totalResults": 1, "Resources": [USER]})
        assert site.read("/Users", admin) == {"totalResults": 1, "Resources": [USER]}

    def test_only_some_attributes_of_a_client_are_read(self, protect, authority):
        keys = ("clientId", "scope", "redirectUris", "grantTypes", "authenticatedUser", "status")
        shown = {key: [key] for key in keys}
        site = protect(
            rule_list(allow("read", *(f"dynamicClient.{key}" for key in keys)), contexts=["dcr-graphql"])
        )
        site.reply, bob = (
            Reply.of([shown | {"clientSecret": "x", "meta": {"created": 1}}]),
            authority.token("bob"),
        )
        assert site.read("/clients/all", bob) == [shown]
        assert site.denied("PATCH", "/clients/1", bob, document={"status": "x"}) == "dynamicClient.status"
        assert site.refusal("GET", "/Users/bob", bob)[:2] == (403, "no_rule_list")

    def test_users_delete_their_own_account_and_devices(self, protect, authority):
        site = protect(
            rule_list(allow("delete", "account.*", "device.*"), contexts=USER_MANAGEMENT, own=True)
        )
        alice = authority.token("alice")
        for path in ("/Users/alice", "/Users/alice/Devices/1"):
            answer = site.send("DELETE", path, alice)
            assert (answer.status, answer.body) == (200, b"{}")  # They may read nothing of what they deleted.
            assert site.refusal("DELETE", path, authority.token("bob"))[:2] == NOT_OWN

    def test_a_denial_after_a_wider_allowance_never_fires(self, protect, authority, caplog):
        site = protect(admins(MANAGE, DENY_PASSWORD))
        assert site.read("/Users/alice", authority.token("carol", "admin")) == USER
        assert (
            "'Deny_Password_Read' can never apply: it is shadowed by the rule 'Allow_Account_Management'"
            in caplog.text
        )

    def test_the_same_denial_first_hides_the_password(self, protect, authority):
        site, admin = protect(admins(DENY_PASSWORD, MANAGE)), authority.token("carol", "admin")
        assert site.read("/Users/alice", admin).keys() == USER.keys() - {"password"}
        assert site.denied("PUT", "/Users/alice", admin, document=USER) == "account.password"
        assert site.denied("POST", "/Users", admin, document=USER) is None

    @pytest.mark.parametrize(("attribute", "denied"), [("device.*", "device"), ("device.id", None)])
    def test_a_delete_is_checked_on_the_star(self, protect, authority, caplog, attribute, denied):
        site = protect(rule_list(deny("delete", attribute), contexts=USER_MANAGEMENT, write=True))
        assert site.denied("DELETE", "/Users/alice/Devices/1", authority.token("alice")) == denied
        assert ("has no effect on delete" in caplog.text) == (denied is None)
