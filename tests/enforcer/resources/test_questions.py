"""Asking about a resource, whatever its name, id and owner."""

import pytest

from tests.enforcer.resources.shop import resource
from tests.support.fake_keycloak import rule
from tests.support.realm_client import TOKEN, UMA

BOTH = ["alice", "bob"]
UMA_ON = {"user_managed_access": {}}
ID = "0a1b2c3d-0000-4000-8000-00000000abcd"


@pytest.mark.parametrize("paths", [[], [rule("/home", "Home"), rule("/mine")]], ids=["eager", "rules"])
@pytest.mark.parametrize("others", [0, 12], ids=["few names", "many names"])
def test_a_name_means_the_servers_own_resource_where_it_has_one(open_shop, paths, others):
    shop = open_shop(
        resource("Home", "/home", to=BOTH),
        resource("Admin", scopes=["view"], to=["alice"], _id=ID),
        resource("Admin", "/mine", scopes=["view"], owner="bob", to=["bob"]),
        resource(ID, owner="bob", to=["bob"]),
        resource("Diary", owner="bob", to=["bob"]),
        *(resource(f"Other {number}", to=BOTH) for number in range(others)),
    )
    site, items = shop.site(*paths), ["Admin", "Diary", ID]
    unknown = [f"Unknown {number}" for number in range(others)]
    for user, held in (("alice", ["Admin", ID]), ("bob", ["Diary"])):
        rpt = shop.rpt(user)
        for _ in ("decided", "cached"):
            assert site.get("/home", rpt).status == 200
            context, before = site.context, len(shop.recorder.requests)
            assert list(filter(context.has_resource_permission, items)) == held
            assert context.has_permission("Admin", "view") == (user == "alice")
            assert len(shop.recorder.requests) == before
        assert site.get("/home", shop.token(user)).status == 200
        assert site.context.permitted(items + unknown) == held
    assert site.get("/mine", shop.token("bob")).status == 200
    assert not site.context.has_permission("Admin", "view")


def test_the_policy_decides_whatever_the_id_and_name(open_shop):
    shop = open_shop(
        resource("Answer", "/answer", scopes=["view"], to=["alice"], _id="42"),
        resource("issue #7", "/issue", scopes=["view"], to=["alice"]),
        resource("issue #8", "/both", scopes=["view"], to=["alice"], _id="43"),
        resource("Diary", "/diary", scopes=["view"], owner="bob", to=["alice"], _id="44"),
        resource("Home", "/home", to=BOTH),
    )
    odd = ["/answer", "/issue", "/both", "/diary"]
    for methods in ({}, {"GET": ["view"]}):
        site = shop.site(*(rule(path, **methods) for path in odd), rule("/home"))
        # With no scope to ask by, Keycloak cannot be asked about another user's resource with such an id.
        asked = odd if methods else odd[:3]
        assert [shop.who_gets(site, path) for path in asked] == [["alice"]] * len(asked)
    for user, count in (("alice", 4), ("bob", 0)):
        for items in (["42", "issue #7", "Answer", "issue #8"], ["42"], ["issue #7"]):
            assert site.get("/home", shop.token(user)).status == 200
            assert site.context.permitted(items) == site.context.permitted(items, "view") == items[:count]
    site = shop.site(rule("/answer", GET=["view"]), **UMA_ON)
    assert site.get("/answer", shop.redeem("alice", site.get("/answer"))).status == 200


def test_a_users_resource_inherits_the_scopes_of_its_type(open_shop):
    shop = open_shop(
        resource("Albums", scopes=["view"], type="album"),
        resource("Of the server", "/albums/6", type="album"),
        resource("Album 7", "/albums/7", type="album", owner="alice", to=["alice"]),
        resource("Open twin", "/albums/8", scopes=["view"], to=BOTH),
        resource("Album 8", "/albums/8", type="album", owner="alice"),
    )
    albums = rule("/albums/{id}", "Albums", GET=["view"], PUT=["edit"])
    site, alice = shop.site(albums, **UMA_ON), shop.token("alice")
    assert site.get("/albums/7", shop.redeem("alice", site.get("/albums/7", alice))).status == 200
    for method, path in (("PUT", "/albums/7"), ("GET", "/albums/6")):
        assert site.send(method, path, alice).problem["reason"] == "scope_not_found"
    assert shop.who_gets(shop.site(albums), "/albums/8") == ["alice"]


def test_no_ticket_is_given_that_the_server_would_not_redeem(open_shop):
    shop = open_shop(resource("Orders", "/orders", to=["alice"]))
    site = shop.site(rule("/orders", claims={"note": "{request.header['note']}"}), **UMA_ON)
    (orders,) = shop.client.find_resources()
    for size in (1000, 3000):
        headers = {"note": "x" * size}
        ticket = shop.client.create_ticket({orders.id: []}, claims=headers)
        is_redeemed = shop.server.post(
            TOKEN, bearer=shop.token("alice"), grant_type=UMA, ticket=ticket
        ).is_success
        refusal = site.get("/orders", shop.token("alice"), headers=headers)
        if is_redeemed:
            assert site.get("/orders", shop.redeem("alice", refusal), headers=headers).status == 200
        else:
            assert (size, refusal.status, refusal.problem["reason"]) == (3000, 413, "claims_too_large")


def test_a_token_that_is_not_addressed_to_us_is_confirmed_by_one_cheap_question(open_shop):
    shop = open_shop(resource("Orders", "/orders", to=["alice"]))
    site = shop.site(rule("/me", GET={"scopes_enforcement_mode": "DISABLED"}), token_validation="INTROSPECT")
    tokens = shop.server.sign_in("alice", "web")
    assert site.get("/me", tokens["access_token"]).status == 200
    assert shop.recorder.responses[-1].json()["error"] == "invalid_resource", "nothing may be evaluated"
    shop.server.log_out(tokens["refresh_token"], "web")
    assert site.get("/me", tokens["access_token"]).status == 401


def test_a_name_cannot_pose_as_an_id(open_shop):
    shop = open_shop(
        resource("Home", "/home", to=BOTH),
        resource("Album", owner="alice", to=["alice"], _id=ID),
        resource("Minutes", to=["alice"], _id="board-minutes"),
        resource(ID, owner="bob", to=["bob"], _id="of-bob"),
        resource("board-minutes", owner="bob", to=["bob"]),
    )
    for site in (shop.site(), shop.site(rule("/home", "Home"))):
        assert site.get("/home", shop.rpt("bob")).status == 200
        items = ["of-bob", ID, "board-minutes"]
        assert (
            site.context.permitted(items)
            == list(filter(site.context.has_resource_permission, items))
            == items[:1]
        )


def test_a_grant_of_a_scope_alone_opens_no_resource_with_an_odd_id(open_shop):
    shop = open_shop(resource("Note", "/note", scopes=["view"], owner="bob", _id="45"), lone_scopes=["edit"])
    assert shop.who_gets(shop.site(rule("/note", GET=["edit"])), "/note") == []
