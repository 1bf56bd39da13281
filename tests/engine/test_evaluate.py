"""The engine on its own: settings from Keycloak's JSON, with no realm and no PDP."""

import ast
import copy
from dataclasses import FrozenInstanceError, replace
from datetime import datetime
from pathlib import Path
from types import SimpleNamespace

import pytest

from pep_middleware import ConfigError, engine
from pep_middleware.engine.document import Node
from pep_middleware.engine.evaluation import evaluate
from pep_middleware.engine.policies import POLICY_TYPES, PolicyType, read_policy
from pep_middleware.engine.policies.directory import Entity
from pep_middleware.engine.questions import UnknownResourceError, UnknownScopeError
from pep_middleware.engine.request import AuthorizationRequest, Identity, PermissionRequest, PolicyError
from pep_middleware.engine.results import Vote
from pep_middleware.engine.settings import AuthorizationSettings, Policy, Resource

NOON = datetime(2030, 6, 15, 12, 0)
ALBUM = Resource("album-id", "Album", "server", scopes=("view", "edit"))
DIARY = Resource("diary-id", "Diary", "bob-id", scopes=("view", "edit"), owner_managed=True)

# As in the admin API, policies refer to these by id.
ENTITIES = {
    ("user", "u1"): Entity("alice", id="alice-id"),
    ("role", "r1"): Entity("reader"),
    ("role", "r2"): Entity("admin", client_id="api"),
    ("group id", "g1"): Entity("staff", path="/staff"),
    ("client", "c1"): Entity("web"),
    ("client scope", "s1"): Entity("email"),
}
DIRECTORY = SimpleNamespace(resolve=lambda *key: ENTITIES.get(key), names=lambda kind: [])


def policy(kind, logic="POSITIVE", **config):
    node = Node({"id": kind, "name": kind, "type": kind, "logic": logic, "config": config})
    read = read_policy(node, DIRECTORY)
    node.raise_faults()
    return read


def guarded_by(*policies, strategy="UNANIMOUS"):
    applied = [each.id for each in policies]
    guard = Policy("guard", "Guard", "resource", strategy=strategy, applied=applied, resources=[ALBUM.id])
    return settings_of(guard, *policies)


def settings_of(*policies, mode="ENFORCING"):
    return AuthorizationSettings.of("server", mode, "UNANIMOUS", ["view", "edit"], ALBUM, DIARY, *policies)


def cannot_know():
    raise PolicyError("only Keycloak knows")


def alice(claims=None, **database):
    """Her database answers only what a test gives it."""
    default = {"roles": cannot_know, "group_paths": cannot_know, "shared_scopes": list}
    methods = default | {"suspended_scopes": lambda _: {}} | database
    return Identity("alice-id", "web", claims or {}, SimpleNamespace(**methods))


def ask(settings, identity, *permissions, time=NOON, **more):
    requests = [PermissionRequest.parse(each) for each in permissions]
    return evaluate(settings, identity, AuthorizationRequest(requests, time, **more))


def granted(result):
    return {each.resource_name: set(each.scopes) for each in result.permissions}


READER = {"realm_access": {"roles": ["reader"]}}
# The type, its config, an identity that it grants, and one that it denies.
CASES = [
    ("user", {"users": '["u1"]'}, alice(), replace(alice(), id="bob-id")),
    ("client", {"clients": '["c1"]'}, alice(), replace(alice(), client_id="cli")),
    ("role", {"roles": '[{"id": "r1"}]'}, alice(READER), alice()),
    (
        "role",
        {"roles": '[{"id": "r1"}, {"id": "r2", "required": true}]'},
        alice({"resource_access": {"api": {"roles": ["admin"]}}}),
        alice(READER),
    ),
    (
        "role",
        {"roles": '[{"id": "r1"}]', "fetchRoles": "true"},
        alice(roles=lambda: {(None, "reader")}),
        alice(READER, roles=lambda: {("api", "reader")}),
    ),
    (
        "group",
        {"groups": '[{"id": "g1"}]', "groupsClaim": "groups"},
        alice({"groups": ["staff"]}),
        alice({"groups": ["/staff/it"]}),
    ),
    (
        "group",
        {"groups": '[{"id": "g1", "extendChildren": true}]'},
        alice(group_paths=lambda: ["/staff/it"]),
        alice(group_paths=lambda: ["/staffers"]),
    ),
    ("client-scope", {"clientScopes": '[{"id": "s1"}]'}, alice({"scope": "a email"}), alice({"scope": "a"})),
    ("regex", {"targetClaim": "a.b", "pattern": "x+"}, alice({"a": {"b": "xx"}}), alice({"a": {"b": "xy"}})),
]


@pytest.mark.parametrize(("kind", "config", "accepted", "refused"), CASES)
@pytest.mark.parametrize("logic", ["POSITIVE", "NEGATIVE"])
def test_each_policy_type_decides_from_the_identity(kind, config, accepted, refused, logic):
    settings = guarded_by(policy(kind, logic, **config))
    results = [granted(ask(settings, identity, "Album#view")) for identity in (accepted, refused)]
    assert results == [{"Album": {"view"}}, {}][:: 1 if logic == "POSITIVE" else -1]


def test_the_time_is_the_requests():
    settings = guarded_by(policy("time", hour="9", hourEnd="17"))
    assert ask(settings, alice(), "Album").permissions
    assert not ask(settings, alice(), "Album", time=NOON.replace(hour=18)).permissions


def test_the_result_holds_the_policies_behind_the_decision():
    settings = guarded_by(policy("user", users=["u1"]), policy("role", roles=["r1"]), strategy="CONSENSUS")
    result = ask(settings, alice(), "Album#view")
    votes = Vote("user", "user", True), Vote("role", "role", False)
    assert result.results[0].votes == (Vote("Guard", "resource", False, False, "CONSENSUS", votes),)
    assert (result.permissions, list(result.requested)) == ((), [PermissionRequest("album-id", ("view",))])


@pytest.mark.parametrize(
    ("kind", "config", "cause"),
    [
        ("role", {"roles": ["r1"], "fetchRoles": True}, "only Keycloak knows"),
        ("group", {"groups": [{"id": "g1"}]}, "only Keycloak knows"),
        ("regex", {"targetClaim": "sub", "pattern": "x"}, "pairwise"),
        ("js", {"code": "$evaluation.deny();"}, "its type is unknown"),
    ],
)
def test_what_cannot_be_known_fails_even_under_negative_logic(kind, config, cause):
    identity = replace(alice(), unknown_claims=[(["sub"], "pairwise")])
    result = ask(guarded_by(policy(kind, "NEGATIVE", **config)), identity, "Album")
    assert (result.permissions, result.error) == ((), f"the policy {kind!r} cannot be evaluated: {cause}")
    assert isinstance(result.failure, PolicyError)


def test_a_client_cannot_push_a_runtime_attribute():
    forged = {"kc.time.date_time": ["1999-01-01 00:00:00"], "kc.x": ["1"]}
    assert AuthorizationRequest([], NOON, forged).attributes == {"kc.time.date_time": ["2030-06-15 12:00:00"]}
    result = ask(settings_of(mode="PERMISSIVE"), alice(), "Album", claims={"kc.x": ["1"], "team": ["a"]})
    assert result.permissions[0].claims == {"team": ("a",)}


def test_shares_come_from_the_database():
    shared = alice(shared_scopes=lambda: [(DIARY.id, "view")])
    assert granted(ask(settings_of(), shared, "Diary")) == {"Diary": {"view"}}
    assert granted(ask(settings_of(), shared)) == {"Diary": {"view"}}


@pytest.mark.parametrize(
    ("suspended", "expected"),
    [({}, {"Diary": {"view", "edit"}}), ({"uma": {"edit"}}, {"Diary": {"view"}}), ({"uma": None}, {})],
)
def test_a_suspended_share_grants_nothing(suspended, expected):
    only_alice = [policy("user", users=["u1"])]
    uma = Policy("uma", "uma", "uma", embedded=only_alice, resources=[DIARY.id], scopes=DIARY.scopes)
    assert granted(ask(settings_of(uma), alice(suspended_scopes=lambda _: suspended), DIARY.id)) == expected


def test_unknown_names_raise():
    with pytest.raises(UnknownResourceError, match="Albun"):
        ask(settings_of(), alice(), "Albun")
    with pytest.raises(UnknownScopeError, match="veiw"):
        ask(settings_of(), alice(), "Album#veiw")
    with pytest.raises(ConfigError, match=r"config.roles\[0\]: there is no role 'r9'"):
        policy("role", roles=["r9"])


def test_a_new_type_is_one_row_and_is_compiled_once(monkeypatch):
    compiled = []

    def compile_team(config, directory):
        compiled.append(team := config["team"].name())
        return lambda question: team in question.request.attributes.get("team", ()), {}

    monkeypatch.setitem(POLICY_TYPES, "team", PolicyType(("team",), compile_team))
    settings = guarded_by(policy("team", team="a"))
    answers = [bool(ask(settings, alice(), "Album", claims={"team": [team]}).permissions) for team in "aba"]
    assert (answers, compiled) == ([True, False, True], ["a"])


def test_an_evaluation_changes_none_of_its_arguments():
    def add_claims(question):
        question.add_claim("team", "b")
        return True

    settings = guarded_by(Policy("adds", "adds", "custom", rule=add_claims))
    previous = [{"rsid": ALBUM.id, "scopes": ["edit"], "claims": {"team": ["c"]}}]
    request = AuthorizationRequest(
        [PermissionRequest("Album", ["view"])], NOON, {"team": ["a"]}, {}, 5, previous
    )
    inputs = request.permissions, request.claims, previous, settings.index
    before = copy.deepcopy(inputs)
    result = evaluate(settings, alice(), request)
    assert result.permissions[0].claims == {"team": ("a", "c", "b")}
    assert result == evaluate(settings, alice(), request)
    assert inputs == before
    for value in (settings, ALBUM, settings.policies["guard"], request):
        with pytest.raises(FrozenInstanceError):
            value.id = "other"


def test_the_engine_has_no_way_to_a_clock_a_lock_or_a_file():
    harmless = {"collections.abc", "dataclasses", "datetime", "functools", "json", "re", "typing", "warnings"}
    files = list(Path(engine.__file__).parent.rglob("*.py"))
    nodes = [node for file in files for node in ast.walk(ast.parse(file.read_text()))]
    imported = {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    imported |= {node.module for node in nodes if isinstance(node, ast.ImportFrom) and not node.level}
    called = {ast.unparse(node.func).rpartition(".")[2] for node in nodes if isinstance(node, ast.Call)}
    assert "re" in imported
    assert imported <= harmless
    assert not called & {"now", "today", "utcnow", "open", "print"}
