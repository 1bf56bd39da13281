"""Generated tables and policies. Each fact is stated for Django, for SQLAlchemy, and in plain Python."""

import datetime
import json
import os
import random
import uuid
from decimal import Decimal

from django.db.models import F, Q
from mapped import Member, Note, Project
from sqlalchemy import select

from tests.support.realms import FAST_PASSWORDS, SECRET, policy, resource, resource_server, user

OPTIONS = json.loads(os.environ["ROWS"])
SUBJECTS = {name: str(uuid.uuid4()) for name in ("alice", "bob", "root")}  # Unique in all of Keycloak
TEAMS = {SUBJECTS["alice"]: ["red", "green"], SUBJECTS["bob"]: ["blue"], SUBJECTS["root"]: []}
DAY = datetime.date(2026, 3, 1)
KEY = uuid.UUID(int=0xABC)
PROJECTS = {1: ("Apollo", SUBJECTS["alice"]), 2: ("apollo", SUBJECTS["bob"]), 3: ("Gemini", None)}
COLUMNS = {
    "owner": list(SUBJECTS.values()),
    "team": ["red", "green", "blue"],
    "state": ["draft", "Draft", "draft ", "dráft", "", "100%'s", "public"],
    "size": [0, 1, -3, 10],
    "flag": [False, True],
    "due": [DAY, datetime.date(2026, 11, 1)],
    "price": [Decimal("9.50"), Decimal("10.00")],
    "key": [KEY, uuid.UUID(int=7)],
    "project_id": list(PROJECTS),
    "parent_id": [1, 2, 3],
}

# Each is a function of the caller's subject. The last also takes the row.
CONDITIONS = {
    "is_owner": (lambda me: Q(owner=me), lambda me: Note.owner == me, lambda me, row: row["owner"] == me),
    "in_team": (
        lambda me: Q(team__in=TEAMS[me]),
        lambda me: Note.team.in_(TEAMS[me]),
        lambda me, row: row["team"] in TEAMS[me],
    ),
    "not_ours": (
        lambda me: ~Q(team__in=TEAMS[me]),
        lambda me: Note.team.not_in(TEAMS[me]) | Note.team.is_(None),
        lambda me, row: row["team"] not in TEAMS[me],
    ),
    "is_dear": (
        lambda me: Q(price__gt=Decimal("9.75")) | Q(due__gt=DAY, size__lt=2),
        lambda me: (Note.price > Decimal("9.75")) | ((Note.due > DAY) & (Note.size < 2)),
        lambda me, row: row["price"] == 10 or (row["due"] not in (None, DAY) and row["size"] in (0, 1, -3)),
    ),
    "is_member": (
        lambda me: Q(members__subject=me),
        lambda me: Note.members.any(Member.subject == me),
        lambda me, row: me in row["members"],
    ),
    "is_outsider": (
        lambda me: ~Q(members__subject=me),
        lambda me: ~Note.members.any(Member.subject == me),
        lambda me, row: me not in row["members"],
    ),
    "owner_is_member": (
        lambda me: Q(members__subject=F("owner")),
        lambda me: Note.members.any(Member.subject == Note.owner),
        lambda me, row: row["owner"] in row["members"],
    ),
    "leads": (
        lambda me: Q(project__owner=me),
        lambda me: Note.project.has(Project.owner == me),
        lambda me, row: row["project_id"] and PROJECTS[row["project_id"]][1] == me,
    ),
    "owns_parent": (
        lambda me: Q(parent__owner=me),
        lambda me: Note.parent.has(owner=me),
        lambda me, row: row["parent_id"] and ROWS[row["parent_id"] - 1]["owner"] == me,
    ),
}


def column(name, text=str):
    return (
        lambda me: F(name),
        lambda me: getattr(Note, name),
        lambda me, row: None if row[name] is None else text(row[name]),
    )


VALUES = {name: column(name) for name in ("state", "size", "due", "price", "key")} | {
    "flag": column("flag", json.dumps),
    "project": (
        lambda me: F("project__name"),
        lambda me: select(Project.name).where(Project.id == Note.project_id).scalar_subquery(),
        lambda me, row: row["project_id"] and PROJECTS[row["project_id"]][0],
    ),
}
PATTERNS = {
    "state": ["draft", "Draft|public", "draft ", ".*", ".+s"],
    "size": ["0|10", "-3"],
    "due": ["2026-03-01"],
    "price": [r"9\.50", r"10\.00"],
    "key": [str(KEY)],
    "flag": ["true", "false"],
    "project": ["Apollo", "apollo|Gemini"],
}


def random_row(rng):
    row = {name: rng.choice([None, *values]) for name, values in COLUMNS.items()}
    return row | {"members": rng.choices(list(SUBJECTS.values()), k=rng.randrange(4))}


ROWS = [random_row(random.Random(number)) | {"id": number} for number in range(1, 41)]


def claims_of(row, names, me):
    claims = {}
    for name in names:
        if name in CONDITIONS:
            claims[name] = [json.dumps(bool(CONDITIONS[name][2](me, row)))]
        elif (text := VALUES[name][2](me, row)) is not None:
            claims[name] = [text]
    return claims


def facts_of(case):
    rng = random.Random(case)
    values = rng.sample(sorted(VALUES), case % 3)
    return rng.sample(sorted(CONDITIONS), rng.randint(1, 4 - len(values))) + values


def pushed(name, claim, pattern="true", logic="POSITIVE"):
    return policy(name, "regex", logic, targetClaim=claim, pattern=pattern, targetContextAttributes="true")


def granting(name, *policies, strategy="AFFIRMATIVE", **more):
    return policy(
        f"On {name}", "resource", strategy=strategy, resources=[name], applyPolicies=policies, **more
    )


def policies_of(case):
    rng = random.Random(f"policies {case}")
    logics = ["POSITIVE", "POSITIVE", "NEGATIVE"]
    strategies = ["AFFIRMATIVE", "AFFIRMATIVE", "UNANIMOUS", "CONSENSUS"]
    policies = [
        pushed(f"{name} {case}", name, rng.choice(PATTERNS.get(name, ["true", "false"])), rng.choice(logics))
        for name in facts_of(case)
    ]
    names = [each["name"] for each in policies] + rng.choice([[], ["Admins"]])
    rng.shuffle(names)
    if len(names) > 2:
        both = policy(f"Both {case}", "aggregate", rng.choice(logics), applyPolicies=names[:2])
        policies.append(both)
        names[:2] = [both["name"]]
    return [*policies, granting(f"Case {case}", *names, strategy=rng.choice(strategies))]


def realm():
    """Beside the cases it has `Notes`, for owners, teams and admins, and a resource for each of some rows."""
    cases = range(OPTIONS["cases"])
    resources = [resource(f"Case {case}", "view") for case in cases]
    resources += [resource(name, "view") for name in ("Notes", "Not drafts", "open", "OPEN", "closed")]
    resources += [
        resource("alice's", "view", owner={"name": "alice"}, type="own", _id=OWN_ID),
        resource("twin", "view", owner={"name": "alice"}, type="own"),
        resource("twin", "view", owner={"name": "bob"}),
        resource("closed", "view", owner={"name": "alice"}, type="own"),
    ]
    policies = [
        policy("Admins", "role", roles=[{"id": "admin"}]),
        policy("alice", "user", users=["alice"]),
        pushed("Owner", "is_owner"),
        pushed("Team", "in_team"),
        pushed("Not a draft", "state", "draft", "NEGATIVE"),
        granting("Notes", "Owner", "Team", "Admins"),
        granting("Not drafts", "Not a draft"),
        granting("open", "alice", "Owner"),
        policy(
            "Own",
            "resource",
            strategy="AFFIRMATIVE",
            defaultResourceType="own",
            applyPolicies=["alice", "Admins"],
        ),
        *(each for case in cases for each in policies_of(case)),
    ]
    settings = {"allowRemoteResourceManagement": True, "resources": resources, "policies": policies}
    return {
        "realm": f"rows-{uuid.uuid4().hex[:8]}",
        "enabled": True,
        "passwordPolicy": FAST_PASSWORDS,
        "accessTokenLifespan": 3600,
        "roles": {"realm": [{"name": "admin"}]},
        "users": [
            user(name, id=id, realmRoles=["admin"] * (name == "root")) for name, id in SUBJECTS.items()
        ],
        "clients": [resource_server("api", SECRET, settings, directAccessGrantsEnabled=True)],
    }


OWN_ID = str(uuid.uuid4())
