"""Django's querysets and objects."""

import anyio
import django
import pytest
from cases import ROWS
from django.db import connections, models
from django.db.models import Count, Exists, F, OuterRef, Q
from django.db.models.functions import Lower
from notes.models import Member, Note
from using import ALICE, ALICES, ALL, can, filtered, guard_for, permitted

from pep_middleware import PermissionDeniedError
from pep_middleware.django import RowGuard

NOT_DRAFTS = [row["id"] for row in ROWS if row["state"] != "draft"]


def union(notes):
    return notes.order_by().filter(id__lt=9).union(notes.order_by().filter(id__gt=30)).order_by("id")


SHAPES = {
    "sliced": lambda notes: notes[3:20],
    "values": lambda notes: notes.values("id", "team"),
    "sliced values": lambda notes: notes.values("id", "team")[3:20],
    "union": union,
    "union of values": lambda notes: union(notes.values("id")),
    "sliced union": lambda notes: union(notes)[2:12],
    "joined": lambda notes: notes.filter(members__subject=ALICE),
    "distinct": lambda notes: notes.filter(members__subject=ALICE).distinct(),
    "counted": lambda notes: notes.annotate(count=Count("members")).filter(count__gt=1),
    "loaded": lambda notes: notes.select_related("project").prefetch_related("members").only("project"),
    "locked": lambda notes: notes.select_for_update(),
}


def ids(query):
    return [row["id"] if isinstance(row, dict) else row.id for row in query]


@pytest.mark.parametrize("shape", SHAPES)
def test_any_queryset_keeps_its_permitted_rows(in_django, alice, shape):
    query = SHAPES[shape](in_django.notes)
    guards = [guard_for(in_django), guard_for(in_django, "Not drafts", ["state", "is_member"])]
    for guard, granted in zip(guards, [ALICES, NOT_DRAFTS], strict=True):
        expected = [id for id in ids(query) if id in granted]
        narrowed = filtered(in_django, guard, alice, query)
        assert (narrowed.count(), ids(narrowed)) == (len(expected), expected)
        assert 0 < len(expected) < len(query)


def test_conditions_alone_run_no_query(in_django, alice):
    with connections[in_django.alias].execute_wrapper(lambda *_: pytest.fail("a query ran")):
        page = filtered(in_django, guard_for(in_django), alice).order_by("-id")[:3]
    assert ids(page) == ALICES[::-1][:3]


def test_other_expressions(in_django, alice):
    member = Exists(Member.objects.filter(note=OuterRef("pk"), subject=ALICE))
    guard = RowGuard("Notes", lambda authz: {"is_owner": member, "state": Lower("team")})
    expected = [row["id"] for row in ROWS if ALICE in row["members"]]
    assert permitted(in_django, guard, alice) == expected
    assert [note.id for note in in_django.notes[:9] if can(in_django, guard, alice, note)] == [
        id for id in expected if id <= 9
    ]


def test_deferred_fields_and_assigned_expressions(in_django, alice):
    in_django.insert(id=100, team="red", state="blue")
    note = in_django.notes.only("id").get(id=100)
    assert can(in_django, guard_for(in_django), alice, note)
    note.team = F("state")
    assert not can(in_django, guard_for(in_django), alice, note)


@pytest.mark.skipif(django.VERSION < (5,), reason="Django 5 added these fields")
def test_generated_fields_and_defaults_of_the_database(engines, alice):
    class Computed(models.Model):
        team = models.CharField(max_length=9, db_default="RED")
        lower = models.GeneratedField(
            expression=Lower("team"), output_field=models.TextField(), db_persist=True
        )

        class Meta:
            app_label = "notes"

    with connections["default"].schema_editor() as editor:
        editor.create_model(Computed)
    guard = RowGuard("Notes", lambda authz: {"in_team": Q(lower="red")})
    assert [guard.can(alice, row, "view") for row in (Computed(), Computed(team="BLUE"))] == [True, False]


@pytest.mark.parametrize(
    ("fact", "words"),
    [(Q(), "empty Q"), (F("members__subject"), "many rows"), (Count("members"), "many rows")],
)
def test_a_fact_that_would_mislead(engines, alice, fact, words):
    with pytest.raises(ValueError, match=words):
        RowGuard("Notes", lambda authz: {"fact": fact}).filter(alice, Note.objects.all(), "view")


def test_too_many_alternatives(in_django, alice, monkeypatch):
    monkeypatch.setattr("pep_middleware.rows.MAX_ALTERNATIVES", 39)
    guard = RowGuard("Not drafts", lambda authz: {"id": F("id"), "next": F("id") + 1})
    with pytest.raises(ValueError, match="40 alternatives in SQL, and the limit is 39"):
        filtered(in_django, guard, alice)


def test_async(engines, alice):
    guard = RowGuard("Not drafts", lambda authz: {"state": F("state")})

    async def main():
        notes = await guard.afilter(alice, Note.objects.order_by("id"), "view")
        assert [note.id async for note in notes] == NOT_DRAFTS != ALL
        assert await guard.acan(alice, Note(state="Draft"), "view")
        with pytest.raises(PermissionDeniedError):
            await guard.arequire(alice, Note(state="draft"), "view")

    anyio.run(main)
