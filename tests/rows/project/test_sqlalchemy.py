"""SQLAlchemy's statements, objects and sessions, and SQLModel."""

import enum

import anyio
import pytest
import sqlmodel
from cases import CONDITIONS, OPTIONS, ROWS
from mapped import Member, Note, Project
from sqlalchemy import Column, Integer, String, func, select
from sqlalchemy.ext.asyncio import AsyncSession, create_async_engine
from sqlalchemy.orm import aliased, declarative_base, joinedload, scoped_session, sessionmaker
from using import ALICE, ALICES, can, filtered, guard_for, permitted

from pep_middleware import PermissionDeniedError
from pep_middleware.sqlalchemy import RowGuard

NOT_DRAFTS = [row["id"] for row in ROWS if row["state"] != "draft"]
BY_STATE = RowGuard("Not drafts", lambda authz: {"state": Note.state})
BY_MEMBER = RowGuard("Notes", lambda authz: {"is_owner": CONDITIONS["is_member"][1](authz.subject)})

SHAPES = {
    "columns": select(Note.id, Note.team),
    "table": select(Note.__table__),
    "joined": select(Note.id).join(Note.members).where(Member.subject == ALICE),
    "outer": select(Note.id, Project.name).outerjoin(Note.project),
    "grouped": select(Note.id).join(Note.members).group_by(Note.id).having(func.count() > 1),
    "loaded": select(Note).options(joinedload(Note.project)).where(Note.id > 5),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_any_statement_keeps_its_permitted_rows(in_sqlalchemy, alice, shape):
    def ids(statement):
        return sorted(getattr(first, "id", first) for first in in_sqlalchemy.run(statement))

    members = [row["id"] for row in ROWS if ALICE in row["members"]]
    for guard, granted in [(guard_for(in_sqlalchemy), ALICES), (BY_STATE, NOT_DRAFTS), (BY_MEMBER, members)]:
        expected = [id for id in ids(SHAPES[shape]) if id in granted]
        assert ids(filtered(in_sqlalchemy, guard, alice, SHAPES[shape])) == expected != []


def test_a_count_and_a_limit_apply_to_the_permitted_rows(in_sqlalchemy, alice):
    count = filtered(in_sqlalchemy, BY_STATE, alice, select(func.count()).select_from(Note))
    assert in_sqlalchemy.run(count) == [len(NOT_DRAFTS)]
    assert (
        permitted(in_sqlalchemy, BY_STATE, alice, in_sqlalchemy.notes.offset(9).limit(3)) == NOT_DRAFTS[9:12]
    )


def test_a_function_of_unknown_type(in_sqlalchemy, alice):
    guard = RowGuard("Not drafts", lambda authz: {"state": func.nullif(Note.state, "none")})
    assert permitted(in_sqlalchemy, guard, alice) == NOT_DRAFTS


@pytest.mark.parametrize(
    ("statement", "fact", "words"),
    [
        (select(aliased(Note)), Note.owner == ALICE, "not of an alias"),
        (select(select(Note).subquery()), Note.owner == ALICE, "not of an alias"),
        (select(Note).union(select(Note)), Note.owner == ALICE, "each part of a union"),
        (select(Project), Note.owner == ALICE, "not about a row of 'notes_project'"),
        (select(Project), Note.members.any(), "not about a row of 'notes_project'"),
        (select(Member), Note.members.any(), "not about a row of 'notes_member'"),
        (select(Note), Project.owner == ALICE, "not about a row of 'notes_note'"),
        (select(Note), Member.note_id == Note.id, "not about a row of 'notes_note'"),
        (select(Note), Note.state, "needs session="),
    ],
)
def test_what_would_let_one_row_count_for_all(alice, statement, fact, words):
    with pytest.raises((TypeError, ValueError), match=words):
        RowGuard("Notes", lambda authz: {"is_owner": fact}).filter(alice, statement, "view")


def test_judging_a_change_writes_nothing(in_sqlalchemy, alice):
    note = in_sqlalchemy.insert(id=100, state="public")
    in_sqlalchemy.session.expire(note)
    note.team = "blue"
    assert BY_STATE.can(alice, note, "view")
    note.state = "draft"
    assert not BY_STATE.can(alice, note, "view")
    assert in_sqlalchemy.session.connection().scalar(select(Note.team).where(Note.id == 100)) is None


def test_a_changed_collection(in_sqlalchemy, alice):
    note = in_sqlalchemy.insert(id=100)
    note.members.append(Member(subject=ALICE))
    assert BY_MEMBER.can(alice, note, "view")
    with pytest.raises(ValueError, match="add the object to the session"):
        can(in_sqlalchemy, BY_MEMBER, alice, Note(members=[Member(subject=ALICE)]))


@pytest.mark.parametrize(
    "default", [{"default": "draft"}, {"default": lambda: "draft"}, {"server_default": "draft"}]
)
def test_the_default_of_an_unsaved_object_in_a_schema(in_sqlalchemy, alice, default):
    schemas = {"default": "main", "postgresql": "public", "mariadb": "test"}

    class Draft(declarative_base()):
        __tablename__ = "notes_note"
        __table_args__ = ({"schema": schemas[in_sqlalchemy.alias]},)
        id = Column(Integer, primary_key=True)
        state = Column(String(40), **default)

    guard = RowGuard("Not drafts", lambda authz: {"state": Draft.state})
    assert [can(in_sqlalchemy, guard, alice, row) for row in (Draft(), Draft(state="new"))] == [False, True]


class State(enum.Enum):
    HIDDEN = "draft"
    SHOWN = "public"


class Post(sqlmodel.SQLModel, table=True):
    id: int = sqlmodel.Field(primary_key=True)
    state: State
    title: str


def test_sqlmodel_with_an_enum(in_sqlalchemy, engines, alice):
    engine = engines[in_sqlalchemy.alias]
    sqlmodel.SQLModel.metadata.create_all(engine)
    with sqlmodel.Session(engine) as session:
        posts = [Post(id=1, state=State.HIDDEN, title="Draft"), Post(id=2, state=State.SHOWN, title="draft")]
        session.add_all(posts)
        for column, expected in [(Post.state, [2]), (Post.title, [1])]:
            guard = RowGuard("Not drafts", lambda authz, column=column: {"state": column})
            statement = guard.filter(alice, sqlmodel.select(Post), "view", session=session)
            assert [post.id for post in session.exec(statement)] == expected
            assert [post.id for post in posts if guard.can(alice, post, "view")] == expected


def test_a_scoped_session(engines, alice):
    session = scoped_session(sessionmaker(engines["default"]))
    statement = BY_STATE.filter(alice, select(Note.id).order_by(Note.id), "view", session=session)
    assert list(session.scalars(statement)) == NOT_DRAFTS
    session.remove()


def test_an_async_session(engines, alice):
    async def main():
        engine = create_async_engine(f"sqlite+aiosqlite:///{OPTIONS['sqlite']}")
        try:
            async with AsyncSession(engine) as session:
                await check(session)
        finally:
            await engine.dispose()

    async def check(session):
        statement = await BY_STATE.afilter(alice, select(Note).order_by(Note.id), "view", session=session)
        notes = list(await session.scalars(statement))
        assert [note.id for note in notes] == NOT_DRAFTS
        session.expire_all()
        assert await BY_STATE.acan(alice, notes[0], "view")
        with pytest.raises(PermissionDeniedError):
            await BY_STATE.arequire(alice, Note(state="draft"), "view", session=session)
        with pytest.raises(TypeError, match="await afilter"):
            BY_STATE.can(alice, notes[0], "view")

    anyio.run(main)
