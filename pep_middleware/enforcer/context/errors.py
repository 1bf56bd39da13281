"""The errors of a handler's questions, and how the frameworks get to know them as refusals."""

import functools
from typing import cast

from starlette.exceptions import HTTPException as StarletteException
from werkzeug.exceptions import HTTPException as WerkzeugException
from werkzeug.wrappers import Response

PLACEHOLDER_HEADER = "pep-middleware-refusal"
"""Marks a response that a framework sends for the error. The middleware replaces it with the refusal."""

_TEXT = "Access to this resource is denied."
_FRAMEWORKS = ("django", "fastapi", "flask", "litestar", "ninja", "quart", "rest_framework", "starlette")


class WerkzeugDenial(WerkzeugException):
    """What Flask and Quart send as it is, past the app's error handlers, because it has no `code`."""

    description = _TEXT

    @property
    def response(self) -> Response:  # type: ignore[override]
        """What Flask sends for the error, and the middleware then replaces."""
        return Response(status=403, headers={PLACEHOLDER_HEADER: "1"})

    __str__ = Exception.__str__
    __repr__ = Exception.__repr__


class AsgiDenial(WerkzeugDenial, StarletteException):
    """What Starlette, FastAPI and Litestar know as a 403, and Quart too."""

    status_code = 403
    detail = _TEXT
    headers = None


class PermissionDeniedError(WerkzeugDenial):
    """The caller lacks a permission that `require` or `requires` demands.

    If you do not catch it, the middleware sends its usual refusal. Its text is safe to show to the caller.
    `reason` is the value of a `Reason`, and `log_message` names the resource and the scope.

        try:
            authz.require("Notes", "delete")
        except PermissionDeniedError as error:
            print(error.reason)
    """

    # It is no `PermissionError`, which `except OSError` would swallow.

    def __init__(self, log_message: str = "", reason: str = "denied") -> None:
        Exception.__init__(self, _TEXT)
        self.log_message = log_message
        self.reason = reason
        if log_message:
            self.add_note(log_message)

    @property
    def extensions(self) -> dict[str, str]:
        """What a GraphQL library adds to the error of a resolver that raises this."""
        return {"code": self.reason}


def as_denial(error: Exception, denial: type[Exception] | None) -> Exception:
    """A copy of the error that is also the framework's `denial`.

    The framework then rolls its transactions back, and reports no crash.
    """
    kind: type = type(error)
    if denial is not None and not isinstance(error, denial):
        kind = _joined(kind, cast(type, denial))
    copy: Exception = Exception.__new__(kind, *error.args)
    vars(copy).update(vars(error))
    return copy


@functools.cache
def _joined(kind: type, denial: type) -> type:
    def reduce(error: Exception) -> tuple[object, ...]:
        return kind, error.args, vars(error)  # Pickle cannot find a class that was made at run time.

    return type(kind.__name__, (kind, denial), {"__module__": kind.__module__, "__reduce__": reduce})


def was_caught_by_framework(error: BaseException) -> bool:
    """Whether the error passed all of the app's code. A traceback starts at the frame that caught it."""
    if error.__traceback__ is None:
        return False
    module: str = error.__traceback__.tb_frame.f_globals.get("__name__", "")
    return module.partition(".")[0] in _FRAMEWORKS
