"""The questions that an app declares in code, for `check --app` to read."""

from collections.abc import Callable, Iterable
from contextvars import ContextVar
from dataclasses import dataclass


@dataclass(frozen=True, slots=True, kw_only=True)
class DeclaredQuestion:
    """A question that a guard will ask. `guard` names the guard in a finding, as "the tool 'delete_note'"."""

    guard: str
    resource: str
    scope: str | None = None
    claim_names: Callable[[], Iterable[str]] | None = None
    """Gives the names of the claims that the guard pushes. None, or an exception, means they are unknown."""
    is_about_rows: bool = False


declared_questions: ContextVar[list[DeclaredQuestion] | None] = ContextVar(
    "pep_middleware.declared_questions", default=None
)
"""A command that imports an app puts a list here."""


def declare(question: DeclaredQuestion) -> None:
    if (questions := declared_questions.get()) is not None:
        questions.append(question)
