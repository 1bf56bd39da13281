"""What the two guards have in common."""

import uuid

import pytest
from cases import CONDITIONS, OWN_ID, ROWS
from django.db.models import Q
from mapped import Note
from using import ALICE, ALICES, ALL, can, filtered, guard_for, permitted

from pep_middleware import PermissionDeniedError, PolicyEnforcer
from pep_middleware.enforcer.context.declared import declared_questions


def test_the_condition_is_what_one_would_write(orm, callers):
    guard = guard_for(orm, names=["is_owner", "in_team", "is_member"])
    condition = orm.sql(filtered(orm, guard, callers["alice"])).partition("WHERE")[2]
    assert [condition.count(word) for word in (" OR ", " AND ", "CASE", "EXISTS")] == [1, 0, 0, 0]
    assert "WHERE" not in orm.sql(filtered(orm, guard, callers["root"]))


def test_require(orm, alice):
    guard = guard_for(orm)
    guard.require(alice, orm.new(team="red"), "view", **orm.keywords)
    with pytest.raises(PermissionDeniedError):
        guard.require(alice, orm.new(team="blue"), "view", **orm.keywords)


def test_a_value_that_appears_after_the_questions_is_left_out(orm, alice):
    query = filtered(orm, guard_for(orm, "Not drafts", ["state"]), alice)
    for id, state in enumerate(["public", "PUBLIC", "public ", "new", "draft"], 100):
        orm.insert(id=id, state=state)
    assert [note.id for note in orm.run(query) if note.id >= 100] == [100]


def test_an_unsaved_object_is_compared_under_its_columns_collation(orm, alice):
    condition = [Q(state="PUBLIC"), Note.state == "PUBLIC"][orm.number]
    guard = orm.RowGuard("Notes", lambda authz: {"is_owner": condition})
    assert permitted(orm, guard, alice) == [row["id"] for row in ROWS if row["state"] == "public"]
    assert [can(orm, guard, alice, orm.new(state=state)) for state in ("public", "draft")] == [True, False]


def test_a_model_that_inherits(orm, alice):
    memo = orm.insert("Memo", id=100, team="red", topic="a")
    guard = guard_for(orm)
    assert can(orm, guard, alice, memo)
    memo.team = "blue"
    assert not can(orm, guard, alice, memo)
    assert can(orm, guard, alice, orm.new("Memo", owner=ALICE, topic="a"))


def test_a_related_object_that_is_assigned(orm, alice):
    guard = orm.RowGuard("Notes", lambda authz: {"is_owner": CONDITIONS["leads"][orm.number](authz.subject)})
    note = orm.insert(id=100, project_id=2)
    assert not can(orm, guard, alice, note)
    note.project = orm.insert("Project", id=100, name="new", owner=ALICE)
    assert can(orm, guard, alice, note)
    note.project = None
    assert not can(orm, guard, alice, note)


@pytest.mark.parametrize(
    ("caller", "expected"), [("alice", [100, 101, 102]), ("root", [101, 102]), ("bob", [])]
)
def test_a_resource_for_each_row(orm, callers, caller, expected):
    """alice also owns a resource that is named like the server's `closed`, and one like bob's `twin`."""
    resources = ["open", OWN_ID, "alice's", "OPEN", "open ", "closed", "twin", "missing", None]
    notes = [orm.insert(id=id, state=name) for id, name in enumerate(resources, 100)]
    guard = orm.RowGuard(orm.column("state"))
    assert permitted(orm, guard, callers[caller]) == expected
    assert [note.id for note in notes if can(orm, guard, callers[caller], note)] == expected


def test_a_column_of_resource_ids_takes_one_question(orm, setup, alice):
    records = []
    own = orm.insert(id=100, key=uuid.UUID(OWN_ID))
    guard = orm.RowGuard(orm.column("key"))
    with PolicyEnforcer(**setup, on_decision=lambda request, record: records.append(record)) as enforcer:
        assert permitted(orm, guard, enforcer.context_for(alice.token)) == [100]
    assert len(records) == 1
    assert can(orm, guard, alice, own)


def test_a_filter_has_one_record(orm, setup, alice):
    records = []
    guard = guard_for(orm, names=["is_owner", "in_team", "state"])
    with PolicyEnforcer(**setup, on_decision=lambda request, record: records.append(record)) as enforcer:
        assert permitted(orm, guard, enforcer.context_for(alice.token)) == ALICES
    assert [(record.resources, record.scopes) for record in records] == [(("Notes",), ("view",))]


def test_a_resource_for_each_row_beside_facts(orm, callers):
    bob = callers["bob"]
    for id, (name, owner) in enumerate([("open", bob.subject), ("open", None), ("closed", bob.subject)], 100):
        orm.insert(id=id, state=name, owner=owner)
    assert permitted(orm, guard_for(orm, orm.column("state"), ["is_owner"]), bob) == [100]


def test_a_token_with_no_subject_gets_nothing(orm, alice, monkeypatch):
    monkeypatch.setattr(type(alice), "subject", None)
    guard = orm.RowGuard("Not drafts", lambda authz: pytest.fail("the declaration was called"))
    assert permitted(orm, guard, alice) == []
    assert not can(orm, guard, alice, orm.new())
    with pytest.raises(PermissionDeniedError):
        guard.require(alice, orm.new(), "view", **orm.keywords)


@pytest.mark.parametrize("keys", [{"dry-run": True}, {"enforcement-mode": "DISABLED"}])
def test_without_enforcement_nothing_is_refused(orm, setup, alice, keys):
    guard = guard_for(orm)
    with PolicyEnforcer(**setup | {"config": setup["config"] | keys}) as enforcer:
        authz = enforcer.context_for(alice.token)
        assert permitted(orm, guard, authz) == ALL != ALICES
        guard.require(authz, orm.new(), "view", **orm.keywords)
        assert not can(orm, guard, authz, orm.new())


def test_the_limits(orm, alice):
    with pytest.raises(ValueError, match="9 conditions, and the limit is 8"):
        filtered(orm, guard_for(orm, names=CONDITIONS), alice)
    facts = {name: each[orm.number](ALICE) for name, each in list(CONDITIONS.items())[:8]}
    with pytest.raises(ValueError, match="values of 'id': with 8 conditions, the limit is 39"):
        filtered(orm, orm.RowGuard("Notes", lambda authz: facts | {"id": orm.column("id")}), alice)


@pytest.mark.parametrize("fact", [True, "state", None])
def test_a_fact_that_is_no_expression(orm, alice, fact):
    with pytest.raises(TypeError, match="the fact 'is_owner' must be an"):
        filtered(orm, orm.RowGuard("Notes", lambda authz: {"is_owner": fact}), alice)


def test_a_guard_declares_its_question(orm):
    questions = []
    previous = declared_questions.set(questions)
    guard_for(orm, names=["is_owner", "state"])
    declared_questions.reset(previous)
    (question,) = questions
    assert (question.resource, question.is_about_rows) == ("Notes", True)
    assert question.claim_names() == ["is_owner", "state"]
