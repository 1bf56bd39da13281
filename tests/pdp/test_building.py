import pytest

from pep_middleware.config.errors import ConfigError
from pep_middleware.pdp import PDPError, ReferencePDP
from tests.pdp.shop import settings_of, shop_realm
from tests.support.realm_client import RealmClient, claims_of


def test_a_realm_is_built_in_python():
    pdp = ReferencePDP({"realm": "shop"})
    pdp.add_user(
        "alice",
        roles=["api/editor"],
        groups=["/staff/ops"],
        attributes={"email": "A@example.org"},
        password="alice",
    )
    pdp.add_user("bob")
    api = pdp.add_resource_server("api")
    api.set_resource("Album", scopes=["view", "edit"])
    api.set_policy("Editors", "role", roles=[{"id": "api/editor", "required": True}])
    api.set_policy("Staff", "group", groups=[{"path": "/staff", "extendChildren": True}])
    api.set_policy("Both", "aggregate", policies=["Editors", "Staff"])
    api.set_permission("Edit", scopes=["edit"], policies=["Both"])

    assert pdp.evaluate("alice", "Album").permissions[0].scopes == {"edit"}
    assert not pdp.evaluate("bob", "Album").granted
    assert claims_of(RealmClient.of(pdp).token("alice"))["email"] == "a@example.org"


def test_a_replaced_policy_or_resource_keeps_its_place(shop):
    api = shop.resource_server()
    [before] = shop.evaluate("bob", "Album").permissions
    api.set_policy("Readers", "user", users=["carol"])
    assert api.set_resource("Album", scopes=["view", "print"]) == before.resource_id
    assert not shop.evaluate("bob", "Album").granted
    assert shop.evaluate("carol", "Album").permissions[0].scopes == {"view", "print"}


def test_removal_takes_along_what_is_left_empty(shop):
    api = shop.resource_server()
    api.remove_resource("Album")
    assert [policy["name"] for policy in api.export()["policies"]] == ["Readers", "Editors", "Read albums"]
    api.remove_policy("Readers")
    assert [policy["name"] for policy in api.export()["policies"]] == ["Editors"]
    assert not shop.evaluate("alice").granted
    with pytest.raises(PDPError, match="there is no policy or permission 'Readers'"):
        api.remove_policy("Readers")


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        (lambda api: api.set_policy("Readers", "role", roles=["none"]), "there is no role 'none'"),
        (lambda api: api.set_policy("Readers", "aggregate", policies=["Outer"]), "form a cycle"),
        (lambda api: api.set_policy("Read albums", "time"), "cannot share a name"),
        (lambda api: api.set_policy("P", "resource"), "use set_permission"),
        (lambda api: api.set_policy("P", "time", hours="9"), "has no key 'hours'; did you mean 'hour'"),
        (lambda api: api.set_policy("P", "time", policies=["Readers"]), "only an aggregate"),
        (lambda api: api.set_permission("P", policies=["Readers"]), "give it resources"),
        (lambda api: api.set_permission("P", policies=["none"], resources=["Album"]), "no policy 'none'"),
        (lambda api: api.set_permission("P", policies=[], scopes=["view"], strategy="ANY"), "must be one of"),
        (lambda api: api.set_resource("R", scopes=["new"], owner="none"), "there is no user 'none'"),
    ],
)
def test_a_bad_change_changes_nothing(shop, change, fault):
    api = shop.resource_server()
    api.set_policy("Outer", "aggregate", policies=["Readers"])
    before = api.export()
    with pytest.raises(ConfigError, match=fault):
        change(api)
    assert api.export() == before


def test_bad_settings_leave_no_client_behind(shop):
    with pytest.raises(ConfigError, match="decisionStrategy"):
        shop.add_resource_server("two", settings={"decisionStrategy": "ANY"})
    with pytest.raises(PDPError, match="there is no client 'two'"):
        shop.token("bob", client="two")


def test_exported_settings_load_again_and_decide_alike(shop):
    api = shop.resource_server()
    diary = api.set_resource("Diary", scopes=["view"], owner="alice")
    api.set_policy("Stock", "js", code="$evaluation.grant();")
    api.set_policy(
        "Not carol", "js", code="if ($evaluation.context.identity.hasRealmRole('reader')) $evaluation.grant()"
    )
    api.set_permission("Diary access", resources=[diary], policies=["Stock", "Not carol"])
    exported = api.export()
    assert {p["name"]: p["type"] for p in exported["policies"]}.items() >= {
        ("Stock", "time"),
        ("Not carol", "script-not-carol.js"),
    }

    realm = shop_realm()
    settings_of(realm).update(exported)
    again = ReferencePDP(realm)
    for username in ("alice", "bob", "carol"):
        assert (
            again.evaluate(username, diary, "Album").permissions
            == shop.evaluate(username, diary, "Album").permissions
        )
    assert again.resource_server().export() == exported
