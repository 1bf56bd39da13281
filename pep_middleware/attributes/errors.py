"""Why a value was refused, or could not be judged."""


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
    """The rule list is for the caller's own record, and this is not shown to be it."""


class UnjudgeableError(Exception):
    """A body is malformed. The message says how, and holds none of its values."""
