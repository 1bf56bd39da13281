"""The log's view of a decision. Text from a request is written with `%r`, so it stays on its line."""

import logging
import traceback
from collections.abc import Iterable

from ...config.errors import Problem
from ...keycloak.errors import without_tokens
from ..decision import Decision, Reason, Refused, as_refusal

logger = logging.getLogger("pep_middleware")

_PACKAGE = __name__.partition(".")[0]
_LINE = "%s %s: %s: %s [decision %s]"
_ROUTINE = (Reason.PREFLIGHT, Reason.DENY_PAGE_SHOWN, Reason.RESOURCE_METADATA, Reason.READINESS)
_MISCONFIGURED = (Reason.RESOURCE_NOT_FOUND, Reason.SCOPE_NOT_FOUND)


def warnings(problems: Iterable[Problem]) -> None:
    for problem in problems:
        logger.warning("%s", problem)


def decision(made: Decision) -> None:
    """One line for each decision, with the whole record in its `decision` attribute."""
    if made.status is None or made.reason in _ROUTINE:
        level = logging.DEBUG
    elif made.status in (500, 503):
        level = logging.ERROR
    else:
        level = logging.WARNING if made.dry_run or made.reason in _MISCONFIGURED else logging.INFO
    is_enabled = logger.isEnabledFor(level)
    if is_enabled or (level == logging.INFO and _is_unconfigured()):
        parts = (_outcome(made), _asked(made), made.reason, made.detail, made.id)
        if is_enabled:
            logger.log(level, _LINE, *parts, extra={"decision": made.as_dict()})
        elif logging.lastResort is not None:
            logging.lastResort.handle(logger.makeRecord(logger.name, level, __file__, 0, _LINE, parts, None))


def _outcome(made: Decision) -> str:
    if made.status is not None:
        verb = "would have answered" if made.dry_run else "answered"
        return f"{verb} {made.status} to"
    return "admitted" if made.question in (None, "require") else "answered"


def _asked(made: Decision) -> str:
    request = repr(f"{made.method} {made.path}"[:500])
    if made.question is None:
        return request
    return f"{made.question} in {request}" if made.method else made.question


def _is_unconfigured() -> bool:
    """Python would then drop a refusal's line, and with it the id that the caller is told to report."""
    is_silenced = logger.disabled or logger.level != logging.NOTSET or logger.manager.disable >= logging.INFO
    return not is_silenced and not logger.hasHandlers()


def refusal_for(error: Exception) -> Refused:
    """The refusal that an error causes. An unexpected error is logged."""
    refused = as_refusal(error)
    if refused.__cause__ is not None:
        failure(refused.detail, refused.__cause__)
    return refused


def failure(what: str, error: BaseException) -> None:
    """Log where an error was raised, and its message if that is ours. A hook's may hold a secret."""
    frames = "".join(traceback.format_tb(error.__traceback__))
    modules = [frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_tb(error.__traceback__)]
    # An error that is thrown into a flow gains our frames at its outer end, so the innermost one tells.
    is_ours = bool(modules) and modules[-1].partition(".")[0] == _PACKAGE
    message = f": {without_tokens(str(error))[:500]!r}" if is_ours else ""
    logger.error("%s\n%s%s%s", what, frames, type(error).__qualname__, message)
