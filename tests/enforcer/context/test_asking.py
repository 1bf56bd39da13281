"""What `can`, `require` and `select` answer, and the calls that they make."""

import dataclasses
import enum
import pickle
import threading
import uuid
from itertools import product
from operator import itemgetter

import anyio
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pep_middleware import ConfigError, PermissionDeniedError, PolicyEnforcer
from pep_middleware.client import AuthzClient, InvalidTokenError, Resource, ServerUnavailableError
from tests.enforcer.context.teams import PATHS, Teams
from tests.support.concurrency import PATIENCE, hold
from tests.support.fake_keycloak import public, rule
from tests.support.sites import Wsgi

MODES = {"asking": {}, "lazy": {"lazy_load_paths": True}, "synced": {"policy_sync": {"verify": False}}}


@pytest.fixture(params=MODES)
def mode(request):
    return MODES[request.param]


def context(server, user="alice", **keys):
    return PolicyEnforcer(server.config(*PATHS, **keys), pdp=server).context_for(server.token(user))


def by_team(team):
    return {"team": team}


def test_can_follows_the_policies(server, mode):
    alice, bob = context(server, **mode), context(server, "bob", **mode)
    assert [alice.can("Notes", "delete"), alice.can(server.notes, "delete")] == [True, True]
    assert [bob.can("Notes", "delete"), bob.can("Notes", "view"), bob.can("Notes")] == [False, True, True]
    assert [bob.can("Notes", "edit", claims=by_team(team)) for team in ("red", "blue", None)] == [
        True,
        False,
        False,
    ]


def test_the_async_twins(server, mode, loop):
    async def teams():
        for team in ("blue", "red", "red 2"):
            yield team

    async def main():
        async with PolicyEnforcer(server.config(**mode), pdp=server) as enforcer:
            bob = await enforcer.acontext_for(server.token("bob"))
            await bob.arequire("Notes", "view")
            with pytest.raises(PermissionDeniedError, match="'delete' on 'Notes'"):
                await bob.arequire("Notes", "delete")
            return await bob.acan("Notes", "delete"), await bob.aselect(
                teams(), "Notes", "edit", claims=by_team
            )

    assert anyio.run(main, backend=loop) == (False, ["red", "red 2"])


@pytest.fixture(scope="module")
def records():
    server = Teams()
    for number in range(30):
        owner = "bob" if number % 5 == 0 else None
        id = server.add(f"note-{number}", scopes=["view"] if number % 7 else ["other"], owner=owner)
        server.grant(id, [("alice", "bob", "Red")[number % 3]])
    return server


@pytest.mark.parametrize("mode", MODES)
@settings(derandomize=True, max_examples=12, deadline=None)
@given(st.lists(st.tuples(st.integers(0, 45), st.sampled_from(["red", "blue", None])), max_size=40))
def test_select_gives_what_can_gives_for_each_item(records, mode, items):
    def name(item):
        return f"note-{item[0]}"

    def is_granted(number, team):
        return number < 30 and number % 7 and (number % 3 == 0 or (number % 3 == 2 and team == "red"))

    alice, again = context(records, **MODES[mode]), context(records, **MODES[mode])
    selected = alice.select(iter(items), name, "view", claims=lambda item: by_team(item[1]))
    assert selected == [item for item in items if again.can(name(item), "view", claims=by_team(item[1]))]
    assert selected == [item for item in items if is_granted(*item)]


def test_a_local_outcome_is_reused_only_for_equal_votes_on_the_same_resource(server):
    pushed = {"targetClaim": "state", "pattern": "locked", "targetContextAttributes": True}
    server.api.set_policy("Unlocked", "regex", logic="NEGATIVE", **pushed)
    server.api.set_policy("Both", "aggregate", policies=["Red", "Unlocked"])
    for name, policy in (("Drafts", "Both"), ("Files", "Unlocked"), ("Tasks", "Red")):
        server.grant(server.add(name, scopes=["edit"]), [policy])
    long = "red" * 100  # Only the server matches a text this long.
    items = list(product(("Drafts", "Files", "Tasks"), ("red", "blue", "red 2", long), ("open", "locked")))
    alice = context(server, **MODES["synced"])
    selected = alice.select(items, itemgetter(0), "edit", claims=lambda it: {"team": it[1], "state": it[2]})
    assert selected == [
        (name, team, state)
        for name, team, state in items
        if (name == "Files" or team != "blue") and (name == "Tasks" or state == "open")
    ]
    assert [call.pushed["team"] for call in server.made("decision")] == [[long]] * 2


def test_equal_claims_are_asked_once_and_grants_are_cached(server):
    alice, teams = context(server), ["red", "blue", "red 2"] * 50
    assert len(alice.select(teams, "Notes", "edit", claims=by_team)) == 100
    assert len(server.made("decision")) == 3
    server.advance(1)  # The denial's time.
    alice.select(teams, "Notes", "edit", claims=by_team)
    assert alice.can("Notes", "edit", claims=by_team("red"))
    assert [call.pushed for call in server.made("decision")[3:]] == [{"team": ["blue"]}]
    server.advance(5)
    alice.select(teams, "Notes", "edit", claims=by_team)
    assert len(server.made("decision")) == 7


def test_resources_are_listed_once_and_asked_about_in_batches(server, caplog):
    ids = [server.api.set_resource(f"note-{number}", scopes=["view"], type="note") for number in range(200)]
    server.api.set_permission("All", resource_type="note", policies=["alice"])
    alice = context(server)
    assert alice.select(range(400), lambda number: f"note-{number}", "view") == list(range(200))
    assert [len(call.form["permission"]) for call in server.made("decision")] in (
        [80, 80, 40],
        [80, 40, 80],
        [40, 80, 80],
    )
    assert len(server.made("lookup")) <= 3
    assert caplog.messages[10:] == ["the same holds for 190 more items of that list"]
    server.advance(5)
    AuthzClient(server.config(), pdp=server).delete_resource(
        ids[0]
    )  # Keycloak refuses a whole call for its first name.
    assert alice.select(ids, str, "view") == ids[1:]


def test_a_resource_that_is_newer_than_the_listing_is_found(server):
    alice, names = context(server), [f"note-{number}" for number in range(20)]
    for name in names[:-1]:
        server.add(name, to=["alice"])
    assert alice.select(names[:-1], str) == names[:-1]
    server.add(names[-1], to=["alice"])
    assert alice.select(names, str) == names


def test_a_resource_made_through_the_client_is_seen_at_once(server):
    server.api.set_permission("All", resource_type="note", policies=["alice"])
    alice = context(server)
    assert not alice.can("New")
    made = alice.client.create_resource(Resource("New", type="note"))
    assert alice.can("New")
    alice.client.delete_resource(made.id)
    assert not alice.can("New")


def test_with_policy_sync_no_question_is_sent(server):
    server.add("Boards", scopes=["edit"], to=["Red"])
    alice = context(server, **MODES["synced"])
    teams = [f"{colour} {number}" for number in range(150) for colour in ("red", "blue")]
    assert alice.select(teams, "Boards", "edit", claims=by_team) == teams[::2]
    assert server.made("decision") == []


def test_what_the_copy_is_unsure_of_goes_to_the_server(server):
    server.add("Boards", scopes=["edit"], to=["Red"])
    alice, teams = context(server, **MODES["synced"]), ["red", "blue", "red" * 100, "blue" * 100, "red 2"]
    assert alice.select(teams, "Boards", "edit", claims=by_team) == teams[::2]
    assert sorted(call.pushed["team"][0] for call in server.made("decision")) == [teams[3], teams[2]]


def test_calls_run_in_parallel_and_leave_connections_free(server):
    together, threads = threading.Barrier(6, timeout=PATIENCE), set()

    def held(_):
        threads.add(threading.get_ident())
        together.wait()

    alice = context(server, connection_pool_size=8)
    server.scripts["decision"] = held
    assert len(alice.select([f"red {number}" for number in range(18)], "Notes", "edit", claims=by_team)) == 18
    assert len(threads) == 6


def test_async_lists_share_the_limit(server, loop):
    running, most = set(), []

    async def held(call):
        running.add(id(call))
        most.append(len(running))
        await anyio.wait_all_tasks_blocked()
        running.remove(id(call))

    async def main():
        alice = await PolicyEnforcer(server.config(connection_pool_size=8), pdp=server).acontext_for(token)
        async with anyio.create_task_group() as tasks:
            for name in "ab":
                teams = [f"red {name}{number}" for number in range(12)]
                tasks.start_soon(lambda teams=teams: alice.aselect(teams, "Notes", "edit", claims=by_team))

    token, server.scripts["decision"] = server.token("alice"), held
    anyio.run(main, backend=loop)
    assert (len(most), max(most)) == (24, 6)


def test_an_outage_is_an_error_and_not_a_shorter_list(server):
    alice = context(server, connection_pool_size=2)
    server.answer("decision", 500, {"error": "unknown_error"})
    with pytest.raises(ServerUnavailableError):
        alice.select(range(100), "Notes", "edit", claims=by_team)
    assert len(server.made("decision")) <= 2
    with pytest.raises(ServerUnavailableError):
        alice.require("Notes", "view")


@pytest.mark.parametrize(
    ("resource", "scope", "reason", "words"),
    [
        ("Nots", "view", "resource_not_found", "'Nots'"),
        ("notes", "view", "resource_not_found", "'notes'"),
        ("Notes", "veiw", "scope_not_found", "no scope 'veiw'"),
        ("Notes", "view,delete", "scope_not_found", "no scope 'view,delete'"),
        ("Notes#view", None, "resource_not_found", "'Notes#view'"),
        ("#view", None, "resource_not_found", "'#view'"),
        ("resource-type:note", None, "resource_not_found", "resource-type"),
        ("", "view", "resource_not_found", "''"),
        ("a\0\n\ud800", "view", "resource_not_found", r"'a\x00\n\ud800'"),
        ("x" * 9000, "view", "resource_not_found", "xxx"),
    ],
    ids=lambda value: ascii(value)[:20],
)
def test_what_does_not_exist_is_denied_and_named_once(server, mode, caplog, resource, scope, reason, words):
    alice = context(server, **mode)
    assert not alice.can(resource, scope)
    assert alice.select("ab", resource, scope) == []
    with pytest.raises(PermissionDeniedError) as raised:
        alice.require(resource, scope)
    assert raised.value.reason == reason
    assert [words in line for line in caplog.messages if "a handler asks" in line] == [True]
    assert server.made("decision") == []


@pytest.mark.parametrize("others", [0, 20])
def test_a_users_namesake_gains_them_nothing(server, mode, others, caplog):
    def can(name):
        return name in bob.select([name, *(f"other-{number}" for number in range(others))], str)

    admin = server.add("Admin", to=["alice"])
    for name in ("Admin", admin, "Diary", "Trip"):
        server.add(name, to=["bob"], owner="bob")
    server.add("Trip", to=["alice"], owner="alice")
    bob = context(server, "bob", **mode)
    assert [can(name) for name in ("Admin", admin, "Diary", "Trip")] == [False, False, True, False]
    assert "several users have a resource of that name" in caplog.text


def test_a_users_resource_has_the_scopes_of_its_type(server):
    server.api.set_resource("Albums", scopes=["view"], type="album")
    server.api.set_resource("Mine", owner="bob", type="album")
    server.api.set_permission("Albums", resource_type="album", policies=["bob"])
    assert [context(server, user).can("Mine", "view") for user in ("bob", "alice")] == [True, False]


class Colour(enum.Enum):
    RED = "red"


def test_the_values_that_a_claim_may_have(server):
    id = uuid.uuid4()
    claims = {"a": 7, "b": True, "c": id, "d": None, "e": ["y", "x", None], "f": {"y", "x"}, "g": Colour.RED}
    context(server).can("Notes", claims=claims)
    expected = {"a": ["7"], "b": ["true"], "c": [str(id)], "e": ["y", "x"], "f": ["x", "y"], "g": ["red"]}
    assert server.made("decision")[0].pushed == expected


@pytest.mark.parametrize(
    ("arguments", "claims", "error", "words"),
    [
        ((None, "view"), None, TypeError, "a name or an id, not NoneType"),
        (("Notes", ["view"]), None, TypeError, "one name, not list"),
        (("Notes", ""), None, ValueError, "the scope is empty"),
        (("Notes",), ["team"], TypeError, "a mapping"),
        (("Notes",), {"team": object()}, TypeError, "not object"),
        (("Notes",), {"kc.time.date_time": "x"}, ValueError, "kc."),
        (("Notes",), {"team": "x" * 70_000}, PermissionDeniedError, "too long"),
    ],
)
def test_a_bad_argument_is_an_error(server, arguments, claims, error, words):
    for ask in (context(server).can, context(server).require):
        with pytest.raises(error, match=words):
            ask(*arguments, claims=claims)


def test_a_context_ends_with_its_token(server, mode):
    alice = context(server, **mode)
    assert alice.can("Notes", "edit", claims=by_team("red"))
    server.advance(400)
    with pytest.raises(InvalidTokenError, match="expired"):
        alice.can("Notes", "edit", claims=by_team("red"))


def test_a_local_answer_needs_a_live_session_under_introspection(server):
    alice = context(server, token_validation="INTROSPECT", **MODES["synced"])
    assert alice.can("Notes", "delete")
    server.pdp.logout("alice")
    with pytest.raises(InvalidTokenError):
        alice.can("Notes", "delete")


def test_an_rpt_for_other_claims_grants_nothing(server):
    rpt = server.rpt("bob", "Notes#edit", claims=by_team("red"))
    bob = PolicyEnforcer(server.config(), pdp=server).context_for(rpt)
    assert [bob.can("Notes", "edit", claims=each) for each in (None, by_team("blue"))] == [False, False]


@pytest.mark.parametrize(
    "access", [["view"], {"scopes_enforcement_mode": "DISABLED"}, {"enforcement_mode": "DISABLED"}]
)
def test_the_requests_claims_are_pushed_however_it_was_admitted(server, access):
    entry = rule("/teams/{team}", "Notes", GET=access, claims={"team": "{request.pathParameter['team']}"})
    everywhere = {"claims": {"site": "{request.header['site']}"}}
    site, bob = Wsgi(server.config(entry, claim_information_point=everywhere), server), server.token("bob")
    for team, place in [("red", "a"), ("blue", "a"), ("red", "b"), ("red 2", "c")]:
        site.get(f"/teams/{team}", bob, headers={"site": place})
        assert site.context.can("Notes", "edit") is team.startswith("red")
        assert server.made("decision")[-1].pushed == {"team": [team], "site": [place]}
    assert not site.context.can("Notes", "edit", claims=by_team(None))


def test_a_claim_that_reads_the_body_is_never_left_out(server):
    everywhere = {"claims": {"team": "{request.body['/team']}"}}
    site = Wsgi(server.config(public("/open"), claim_information_point=everywhere), server)
    site.post("/open", server.token("alice"), body=b'{"team": "red"}')
    with pytest.raises(PermissionDeniedError, match="reads the body"):
        site.context.can("Notes", "view")


@pytest.mark.parametrize("token", [None, "", "abc", b"abc"])
def test_there_is_no_context_for_a_bad_token(server, token):
    with PolicyEnforcer(server.config(), pdp=server) as enforcer, pytest.raises(InvalidTokenError):
        enforcer.context_for(token)


def test_a_context_with_no_request(server):
    alice = context(server)
    assert (alice.claims["preferred_username"], alice.decision.reason) == ("alice", "valid_token")
    assert alice.permitted(["Notes"], "delete") == ["Notes"]
    with pytest.raises(ConfigError, match="for each tenant"):
        PolicyEnforcer(lambda request: None)


def test_the_error_survives_a_task_queue(server):
    with pytest.raises(PermissionDeniedError) as raised:
        context(server).require("Nots")
    copy = pickle.loads(pickle.dumps(raised.value))
    assert (str(copy), copy.reason) == (str(raised.value), "resource_not_found")


def test_a_resource_whose_id_keycloak_misreads_is_asked_about_alone(server):
    AuthzClient(server.config(), pdp=server).create_resource(Resource("a#b", id="42", scopes=("view",)))
    server.grant("a#b", ["alice"])
    assert context(server).select(["a#b", "Notes"], str, "view") == ["a#b", "Notes"]
    assert len(server.made("decision")) == 2


def test_equal_single_questions_under_way_share_one_call(server):
    async def main():
        alice = await PolicyEnforcer(server.config(), pdp=server).acontext_for(server.token("alice"))
        await alice.acan("Notes", "view")
        release = hold(server, "decision")
        async with anyio.create_task_group() as tasks:
            for _ in range(3):
                tasks.start_soon(alice.arequire, "Notes", "delete")
            await anyio.wait_all_tasks_blocked()
            release.set()

    anyio.run(main)
    assert len(server.made("decision")) == 2


A_UUID, OTHER_UUID = str(uuid.UUID(int=1)), str(uuid.UUID(int=2))


@pytest.mark.parametrize("others", [0, 20])
def test_a_name_means_the_servers_resource_and_a_uuid_an_id_first(server, mode, others):
    client, meant = AuthzClient(server.config(), pdp=server), ["Admin", A_UUID, OTHER_UUID, "an-id", "both"]
    for name, id in [("Admin", ""), ("x", A_UUID), (OTHER_UUID, ""), ("y", "an-id"), ("both", "")]:
        server.grant(client.create_resource(Resource(name, id=id)).id, ["alice"])
    for name, id in [(A_UUID, ""), ("z", "both")]:
        server.grant(client.create_resource(Resource(name, id=id)).id, ["bob"])
    for name in meant:
        server.add(name, to=["bob"], owner="bob")
    filler = [server.add(f"other-{number}") for number in range(others)]
    assert [context(server, user, **mode).select(meant + filler, str) for user in ("alice", "bob")] == [
        meant,
        [],
    ]


def test_lazy_loading_lists_nothing_and_a_renamed_resource_loses_its_name(server):
    names = [f"note-{number}" for number in range(12)]
    ids = [server.add(name, to=["bob"], owner="bob") for name in names]
    bob = context(server, "bob", lazy_load_paths=True)
    assert bob.select(names, str) == names
    assert all({"name", "_id"} & set(call.request.url.params) for call in server.made("lookup"))
    bob.client.update_resource(dataclasses.replace(bob.client.get_resource(ids[0]), name="renamed"))
    assert bob.select(names, str) == names[1:]
