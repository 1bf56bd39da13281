"""The error of a failed `require`."""

from werkzeug.exceptions import HTTPException
from werkzeug.wrappers import Response

PLACEHOLDER_HEADER = "pep-middleware-refusal"
"""Marks a response that a framework sends for the error. The middleware replaces it with the refusal."""


class PermissionDeniedError(HTTPException):
    """The caller lacks a permission that `require` or `requires` demands.

    If you do not catch it, the middleware sends its usual refusal. `reason` is the value of a `Reason`. The
    message names the resource, so it is not for the caller.

        try:
            authz.require("Notes", "delete")
        except PermissionDeniedError as error:
            print(error.reason)
    """

    # It is no `PermissionError`, which `except OSError` would swallow.
    # Flask and Quart send an `HTTPException` that has no `code` as it is, and log no traceback.

    def __init__(self, message: str = "", reason: str = "denied") -> None:
        Exception.__init__(self, message)
        self.reason = reason

    @property
    def response(self) -> Response:  # type: ignore[override]
        """What Flask sends for the error, and the middleware then replaces."""
        return Response(status=403, headers={PLACEHOLDER_HEADER: "1"})

    def __reduce__(self) -> tuple[type, tuple[str, str]]:
        return type(self), (str(self), self.reason)

    __str__, __repr__ = Exception.__str__, Exception.__repr__
