"""Rules on rows for SQLAlchemy 2 and SQLModel, with sync or async sessions."""

from importlib.util import find_spec

from ..config.extras import needs_package

if find_spec("sqlalchemy") is None:
    raise ModuleNotFoundError(f"{__name__} {needs_package('SQLAlchemy', 'sqlalchemy')}", name="sqlalchemy")

from ._guard import RowGuard

__all__ = ["RowGuard"]
