"""`RowGuard`, for SQLAlchemy."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, TypeVar

from sqlalchemy import Select, inspect
from sqlalchemy.orm import InstanceState

from ..enforcer.context import AuthorizationContext
from ..rows import Guard
from ..runtime.flows import Flow, run, run_async
from ._one_row import read_facts
from ._rows import Rows

T = TypeVar("T")
Statement = TypeVar("Statement", bound=Select[Any])


class RowGuard:
    """Facts about a model's rows, from which the policies decide who may do what with each.

    `resource` is a resource's name or id, or an expression for each row's own. `facts` is a function from the
    authorization context to expressions, by the name of the claim to push. A condition is pushed as true or
    false, and any other expression as its value. A caller with no subject gets no rows.

    Example:

        notes = RowGuard("Notes", lambda authz: {"is_owner": Note.owner == authz.subject})
        page = session.scalars(notes.filter(authz, select(Note), "view", session=session).limit(10))
        notes.require(authz, note, "update")
    """

    def __init__(
        self, resource: object, facts: Callable[[AuthorizationContext], Mapping[str, object]] | None = None
    ) -> None:
        self._guard = Guard(resource, facts)
        self.resource = resource
        """The name, id or expression that it was given."""

    def filter(
        self, authz: AuthorizationContext, statement: Statement, scope: str, *, session: Any = None
    ) -> Statement:
        """The statement, narrowed to the rows of its first model on which the caller has the scope.

        `session` is needed unless all facts are conditions. With `dry-run`, or with enforcement disabled, all
        rows stay. Raises `ValueError` for too many conditions or distinct values, and `KeycloakError` if the
        server fails.
        """
        bind = partial(Rows, statement, _sync(session))
        permitted: Statement = run(self._guard.filter(authz, statement, scope, bind))
        return permitted

    async def afilter(
        self, authz: AuthorizationContext, statement: Statement, scope: str, *, session: Any = None
    ) -> Statement:
        """`filter` for async code."""
        bind = partial(Rows, statement, _behind(session))
        permitted: Statement = await _run_in(session, self._guard.filter(authz, statement, scope, bind))
        return permitted

    def can(self, authz: AuthorizationContext, row: object, scope: str, *, session: Any = None) -> bool:
        """Whether the caller has the scope on the object as it is in memory, saved or not.

        `session` is needed if the object is in none.
        """
        read = partial(read_facts, row, _sync(session or _session_of(row)))
        return run(self._guard.can(authz, scope, read)).is_granted

    async def acan(
        self, authz: AuthorizationContext, row: object, scope: str, *, session: Any = None
    ) -> bool:
        """`can` for async code."""
        session = session or _session_of(row)
        read = partial(read_facts, row, _behind(session))
        return (await _run_in(session, self._guard.can(authz, scope, read))).is_granted

    def require(self, authz: AuthorizationContext, row: object, scope: str, *, session: Any = None) -> None:
        """Raise `PermissionDeniedError` unless the caller `can`, as `AuthorizationContext.require` does."""
        read = partial(read_facts, row, _sync(session or _session_of(row)))
        run(self._guard.require(authz, scope, read))

    async def arequire(
        self, authz: AuthorizationContext, row: object, scope: str, *, session: Any = None
    ) -> None:
        """`require` for async code."""
        session = session or _session_of(row)
        read = partial(read_facts, row, _behind(session))
        await _run_in(session, self._guard.require(authz, scope, read))


def _session_of(row: object) -> Any:
    state = inspect(row, raiseerr=False)
    if not isinstance(state, InstanceState):
        raise TypeError(f"a RowGuard judges an instance of a model, not {type(row).__name__}")
    return state.async_session or state.session


def _current(session: Any) -> Any:
    """The session itself, or the one that a scoped session stands for."""
    return session() if hasattr(session, "registry") else session


def _is_async(session: Any) -> bool:
    return hasattr(_current(session), "sync_session")  # Importing `AsyncSession` would need greenlet.


def _sync(session: Any) -> Any:
    if _is_async(session):
        raise TypeError("with an AsyncSession, await afilter, acan or arequire")
    return _current(session)


def _behind(session: Any) -> Any:
    """The sync session that does a session's work."""
    return _current(session).sync_session if _is_async(session) else _current(session)


async def _run_in(session: Any, flow: Flow[T]) -> T:
    if not _is_async(session):
        return await run_async(flow)
    return await run_async(flow, lambda work: _current(session).run_sync(lambda _: work()))
