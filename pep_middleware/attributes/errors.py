"""The errors of attribute rules."""

from collections.abc import Iterator
from contextlib import contextmanager


class AttributeDeniedError(PermissionError):
    """The attribute rules refuse a read or a write.

    `AuthorizationContext.filter` and `check_write` raise it. `attribute` is the dotted name of the attribute
    that was refused, or None if no single attribute is the cause.

        try:
            authz.check_write({"role": "admin"})
        except AttributeDeniedError as error:
            print(error.attribute)
    """

    def __init__(self, message: str, attribute: str | None = None) -> None:
        super().__init__(message)
        self.attribute = attribute


class NotOwnRecordError(AttributeDeniedError):
    """The rule list covers only the caller's own record, and this record is not shown to be theirs."""


class NoRuleListError(AttributeDeniedError):
    """No rule list of the context fits the caller."""


class MalformedBodyError(Exception):
    """A body is malformed, so it cannot be checked. The message says how, and holds none of its values."""


@contextmanager
def explained_by(explanation: str) -> Iterator[None]:
    """Add a sentence to a denial of an attribute that the request does not name."""
    try:
        yield
    except AttributeDeniedError as error:
        raise AttributeDeniedError(f"{error} {explanation}", error.attribute) from None
