"""Seeded pairs of settings, the callers who can ask them, and a check of `diff` against any judge."""

import copy
import json
import random
import uuid
from datetime import datetime
from typing import NamedTuple

from pep_middleware.engine.evaluation import evaluate
from pep_middleware.engine.request import AuthorizationRequest, Identity, PermissionRequest
from pep_middleware.pdp.internal import Exports, load_state
from tests.support.commands import run_json, write
from tests.support.realms import policy, resource

# No policy names the last user, the last client or the subgroups.
USERS = ["alice", "bob", "carol", "dave"]
ROLES = ["admin", "editor", "web/member"]
GROUPS = ["/staff", "/staff/ops", "/staffing"]
SUBGROUPS = ["/staff/ops/night", "/staffing/temps"]
CLIENTS = ["web", "mobile", "kiosk"]
SCOPES = ["view", "edit", "delete"]
TYPES = ["urn:album", "urn:invoice"]
STRATEGIES = ["UNANIMOUS", "AFFIRMATIVE", "AFFIRMATIVE", "CONSENSUS"]
# The server has these too, but `diff` is not told of them.
RECORDS = [resource("record", *SCOPES), resource("album record", *SCOPES, type=TYPES[0])]


class Caller(NamedTuple):
    user: str
    roles: frozenset
    groups: frozenset
    client: str
    has_billing: bool
    claims: tuple

    @classmethod
    def random(cls, rng):
        claims = {"is_owner": ["true", "false"], "state": ["draft", "live", "gone"], "tag": ["xy", "z"]}
        return cls(
            user=rng.choice(USERS),
            roles=frozenset(some(rng, ROLES, 0, 3)),
            groups=frozenset(some(rng, GROUPS + SUBGROUPS, 0, 3)),
            client=rng.choice(CLIENTS),
            has_billing=rng.random() < 0.5,
            claims=tuple((name, rng.choice(values)) for name, values in claims.items()),
        )

    def facts(self):
        """What is true of the caller, in the words of `diff`."""
        within = {top for top in GROUPS for path in self.groups if f"{path}/".startswith(f"{top}/")}
        return {
            f"user {self.user}",
            f"client {self.client}",
            *(f"role {role}" for role in self.roles),
            *(f"group {path}" for path in self.groups),
            *(f"group {path}/**" for path in within),
            *(["client scope billing"] if self.has_billing else []),
            *(name if value == "true" else f"{name}={value}" for name, value in self.claims),
        }


def some(rng, items, least=1, most=2):
    return rng.sample(items, rng.randint(min(least, len(items)), min(most, len(items))))


def random_pair(seed):
    """Settings, and the same after a few edits."""
    rng = random.Random(seed)
    old = {
        "policyEnforcementMode": rng.choices(["ENFORCING", "PERMISSIVE", "DISABLED"], [20, 9, 1])[0],
        "decisionStrategy": rng.choice(STRATEGIES[:2]),
        "scopes": [{"name": scope} for scope in SCOPES],
        "resources": [_resource(rng, f"resource {number}") for number in range(3)],
        "policies": [_condition(rng, f"policy {number}") for number in range(6)],
    }
    # It has every scope of its own. About an inherited one, Keycloak's answer can depend on its rows' order.
    old["resources"].append(resource("diary", *SCOPES, type=TYPES[0], owner={"name": "alice"}))
    for number in range(2):
        old["policies"].append(_aggregate(rng, f"aggregate {number}", old))
    for number in range(rng.randint(3, 6)):
        old["policies"].append(_permission(rng, f"permission {number}", old))
    new = copy.deepcopy(old)
    for number in range(rng.choice([1, 2, 3, 5, 8])):
        _edit(rng, new, number)
    return old, new


def _resource(rng, name):
    more = {"type": rng.choice(TYPES)} if rng.random() < 0.5 else {}
    return resource(name, *some(rng, SCOPES, 0, 3), **more)


def _condition(rng, name):
    def entries(names, key, flag):
        return [{key: each, flag: rng.random() < 0.35} for each in some(rng, names)]

    def pushed(claim, pattern):
        return "regex", {"targetClaim": claim, "pattern": pattern, "targetContextAttributes": "true"}

    kind, config = rng.choice(
        [
            *[("role", {"roles": entries(ROLES, "id", "required")})] * 3,
            *[("group", {"groups": entries(GROUPS, "path", "extendChildren")})] * 2,
            ("user", {"users": some(rng, USERS[:-1])}),
            ("client", {"clients": some(rng, CLIENTS[:-1], 1, 1)}),
            ("client-scope", {"clientScopes": [{"id": "billing", "required": False}]}),
            pushed("is_owner", "true"),
            pushed("state", rng.choice(["draft", "live", "draft|live"])),
            rng.choice([pushed("tag", "x.*"), ("time", {"nbf": "2001-01-01 00:00:00"})]),
        ]
    )
    return policy(name, kind, _logic(rng), **config)


def _logic(rng):
    return "NEGATIVE" if rng.random() < 0.25 else "POSITIVE"


def _names_before(name, settings):
    names = [each["name"] for each in settings["policies"] if each["type"] not in ("resource", "scope")]
    return names[: names.index(name)] if name in names else names


def _aggregate(rng, name, settings):
    applied = some(rng, _names_before(name, settings), 1, 3)
    return policy(name, "aggregate", _logic(rng), rng.choice(STRATEGIES), applyPolicies=applied)


def _permission(rng, name, settings):
    names = some(rng, [each["name"] for each in settings["resources"]])
    scopes = some(rng, SCOPES)
    kind, config = rng.choice(
        [
            *[("resource", {"resources": names})] * 3,
            *[("scope", {"scopes": scopes, "resources": names[:1]})] * 3,
            ("resource", {"defaultResourceType": rng.choice(TYPES)}),
            ("scope", {"scopes": scopes}),
            ("scope", {"scopes": scopes, "defaultResourceType": rng.choice(TYPES)}),
        ]
    )
    applied = some(rng, _names_before(name, settings), 1, 3)
    return policy(name, kind, "POSITIVE", rng.choice(STRATEGIES), applyPolicies=applied, **config)


def _edit(rng, settings, number):
    policies = settings["policies"]
    index = rng.randrange(len(policies))
    name = policies[index]["name"]
    match rng.choice([*["replace"] * 6, "add", "add", "remove", "resource", "new resource", "switch"]):
        case "replace" if name.startswith("policy"):
            policies[index] = _condition(rng, name)
        case "replace" if name.startswith("aggregate"):
            policies[index] = _aggregate(rng, name, settings)
        case "replace":
            policies[index] = _permission(rng, name, settings)
        case "add":
            policies.append(_permission(rng, f"permission new {number}", settings))
        case "remove" if policies[-1]["name"].startswith("permission"):
            policies.pop()
        case "resource":
            index = rng.randrange(3)
            settings["resources"][index] = _resource(rng, f"resource {index}")
        case "new resource":
            settings["resources"].append(_resource(rng, f"resource new {number}"))
            policies.append(_permission(rng, f"permission new {number}", settings))
        case "switch" if rng.random() < 0.5:
            settings["decisionStrategy"] = rng.choice(STRATEGIES[:2])
        case "switch":
            settings["policyEnforcementMode"] = rng.choice(["ENFORCING", "PERMISSIVE"])


def with_records(settings):
    """The settings as a server has them: with the records, and with an id for each resource."""
    settings = copy.deepcopy(settings)
    settings["resources"] = [each | {"_id": str(uuid.uuid4())} for each in settings["resources"] + RECORDS]
    ids = {each["name"]: each["_id"] for each in settings["resources"]}
    for config in (each["config"] for each in settings["policies"] if "resources" in each["config"]):
        config["resources"] = json.dumps([ids[name] for name in json.loads(config["resources"])])
    return settings


class EngineJudge:
    """Answers as a judge must: `granted` is the (resource, scope) pairs that one request gets."""

    def __init__(self, settings):
        state = load_state(Exports(with_records(settings)).choose(None))
        (server,) = state.servers.values()
        self._settings = server.snapshot()
        self._users = state.realm.users

    def granted(self, caller, scopes):
        """Ask each resource for those of `scopes` that it has. One with no scopes is asked for none."""
        asked = [
            PermissionRequest(each.id, scopes if each.scopes else ())
            for each in self._settings.resources.values()
            if not each.scopes or set(scopes) & set(each.scopes)
        ]
        claims = {
            "realm_access": {"roles": [role for role in caller.roles if "/" not in role]},
            "resource_access": {"web": {"roles": ["member"] * ("web/member" in caller.roles)}},
            "scope": "profile billing" if caller.has_billing else "profile",
        }
        user = self._users.get(caller.user)
        identity = Identity(user.id if user else "", caller.client, claims, _Database(caller.groups))
        request = AuthorizationRequest(asked, datetime.now(), {name: [text] for name, text in caller.claims})
        permissions = evaluate(self._settings, identity, request).permissions
        return {(each.resource_name, scope) for each in permissions for scope in each.scopes or [None]}


class _Database(NamedTuple):
    groups: frozenset

    def group_paths(self):
        return list(self.groups)

    def suspended_scopes(self, resource_id):
        return {}


def check_diff(seed, old, new, judges, callers):
    """Check that `diff` reports each changed answer, and that each case it reports changes an answer.

    Returns how many of each were checked.
    """
    rng = random.Random(seed)
    status, report = run_json("diff", write("old.json", old), write("new.json", new))
    assert status == any(report.values()), report
    labels = _labels(old, new)
    answers = 0
    for caller in (Caller.random(rng) for _ in range(callers)):
        for scopes in (SCOPES, *([scope] for scope in SCOPES)):
            before, after = (judge.granted(caller, scopes) for judge in judges)
            facts = caller.facts() | {f"asked with {scope}" for scope in scopes}
            for key, changed in (("gained", after - before), ("lost", before - after)):
                for name, scope in changed:
                    if (name, scope) == ("diary", None):  # It has scopes, but was granted with none.
                        assert labels[name] in str(
                            [report["may_have_changed"], report["gained"], report["lost"]]
                        )
                        continue
                    cases = _cases(report[key], labels.get(name, name), scope)
                    assert any(_fits(case, facts) for case in cases), (key, name, scope, caller, report)
                    answers += 1

    engines = [EngineJudge(old), EngineJudge(new)]
    names = {label: name for name, label in reversed(labels.items())}
    cases = 0
    for key, expected in (("gained", [False, True]), ("lost", [True, False])):
        for entry in report[key]:
            question = names.get(entry["resource"], entry["resource"]), entry["scope"]
            if question[0].startswith("(any") or (question[0].endswith("record") and question[1] is None):
                continue  # No record is like that.
            for case in (case for case in entry["cases"] if "unknown" not in str(case)):
                caller, scopes = _witness(rng, case, question, engines, expected)
                assert [question in judge.granted(caller, scopes) for judge in judges] == expected, entry
                cases += 1
    return answers, cases


def _labels(old, new):
    types = {each["config"].get("defaultResourceType") for each in old["policies"] + new["policies"]}
    typed = f"(any other resource of type {TYPES[0]})" if TYPES[0] in types else "(any other resource)"
    return {"diary": "diary (alice)", "record": "(any other resource)", "album record": typed}


def _cases(entries, name, scope):
    return [
        case
        for each in entries
        if (each["resource"], each["scope"]) == (name, scope)
        for case in each["cases"]
    ]


def _fits(case, facts):
    return all(
        "unknown" in part or (part.removeprefix("not ") in facts) != part.startswith("not ") for part in case
    )


def _witness(rng, case, question, engines, expected):
    """Search with the engine for a caller who fits the case and whose answer changes."""
    for _ in range(100_000):
        caller = Caller.random(rng)
        scopes = sorted({question[1] or SCOPES[0], *some(rng, SCOPES, 0, 2)})
        fits = _fits(case, caller.facts() | {f"asked with {scope}" for scope in scopes})
        if fits and [question in engine.granted(caller, scopes) for engine in engines] == expected:
            return caller, scopes
    raise AssertionError(f"no answer about {question} changes for a caller with {case}")
