from pathlib import Path
from typing import Annotated

from fastapi import Depends, FastAPI, HTTPException, Query
from pydantic import BaseModel
from sqlalchemy import create_engine, func, select
from sqlalchemy.orm import DeclarativeBase, Mapped, MappedAsDataclass, Session, mapped_column

from pep_middleware import AuthorizationContext, authorization_context
from pep_middleware.asgi import PolicyEnforcerMiddleware
from pep_middleware.sqlalchemy import RowGuard

FOLDER = Path(__file__).parent


class Base(MappedAsDataclass, DeclarativeBase):
    pass


class Note(Base):
    __tablename__ = "notes"
    id: Mapped[int] = mapped_column(primary_key=True, init=False)
    owner: Mapped[str] = mapped_column(index=True)
    team: Mapped[str] = mapped_column(index=True)
    text: Mapped[str]


class NoteBody(BaseModel):
    team: str
    text: str


engine = create_engine(f"sqlite:///{FOLDER / 'fastapi.sqlite3'}")
Base.metadata.create_all(engine)


def open_session():
    with Session(engine, expire_on_commit=False) as session:
        yield session


Authz = Annotated[AuthorizationContext, Depends(authorization_context)]
Database = Annotated[Session, Depends(open_session)]

app = FastAPI()
app.add_middleware(PolicyEnforcerMiddleware, config=FOLDER / "keycloak.json")


def facts(authz):
    return {
        "is_owner": Note.owner == authz.subject,
        "in_team": Note.team.in_(authz.claims.get("groups", [])),
    }


notes = RowGuard("Notes", facts)


@app.get("/notes/")
def list_notes(authz: Authz, session: Database, offset: Annotated[int, Query(ge=0)] = 0):
    visible = notes.filter(authz, select(Note), "view", session=session)
    return {
        "count": session.scalar(select(func.count()).select_from(visible.subquery())),
        "results": session.scalars(visible.order_by(Note.id).offset(offset).limit(10)).all(),
    }


@app.get("/notes/{number}/")
def find_note(number: int, authz: Authz, session: Database):
    note = session.get(Note, number)
    if note is None or not notes.can(authz, note, "view"):
        raise HTTPException(404)
    return note


@app.put("/notes/{number}/")
def update_note(note: Annotated[Note, Depends(find_note)], body: NoteBody, authz: Authz, session: Database):
    notes.require(authz, note, "update")
    note.team = body.team
    note.text = body.text
    notes.require(authz, note, "update")  # Again, as it will be saved
    session.commit()
    return note


@app.post("/notes/", status_code=201)
def create_note(body: NoteBody, authz: Authz, session: Database):
    note = Note(owner=authz.subject, team=body.team, text=body.text)
    notes.require(authz, note, "create", session=session)
    session.add(note)
    session.commit()
    return note


@app.delete("/notes/{number}/", status_code=204)
def delete_note(note: Annotated[Note, Depends(find_note)], authz: Authz, session: Database):
    notes.require(authz, note, "delete")
    session.delete(note)
    session.commit()
