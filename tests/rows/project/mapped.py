"""The tables of `notes.models`, for SQLAlchemy."""

import datetime
import uuid
from decimal import Decimal

from sqlalchemy import ForeignKey, Numeric
from sqlalchemy.orm import DeclarativeBase, Mapped, mapped_column, relationship


class Base(DeclarativeBase):
    pass


class Project(Base):
    __tablename__ = "notes_project"
    id: Mapped[int] = mapped_column(primary_key=True)
    name: Mapped[str]
    owner: Mapped[str | None]


class Note(Base):
    __tablename__ = "notes_note"
    id: Mapped[int] = mapped_column(primary_key=True)
    owner: Mapped[str | None]
    team: Mapped[str | None]
    state: Mapped[str | None]
    size: Mapped[int | None]
    flag: Mapped[bool | None]
    due: Mapped[datetime.date | None]
    price: Mapped[Decimal | None] = mapped_column(Numeric(5, 2))
    key: Mapped[uuid.UUID | None]
    project_id: Mapped[int | None] = mapped_column(ForeignKey(Project.id))
    parent_id: Mapped[int | None] = mapped_column(ForeignKey("notes_note.id"))
    project: Mapped[Project | None] = relationship()
    parent: Mapped["Note | None"] = relationship(remote_side=id)
    members: Mapped[list["Member"]] = relationship()


class Member(Base):
    __tablename__ = "notes_member"
    id: Mapped[int] = mapped_column(primary_key=True)
    note_id: Mapped[int] = mapped_column(ForeignKey(Note.id))
    subject: Mapped[str]


class Memo(Note):
    __tablename__ = "notes_memo"
    note_ptr_id: Mapped[int] = mapped_column(ForeignKey(Note.id), primary_key=True)
    topic: Mapped[str]
