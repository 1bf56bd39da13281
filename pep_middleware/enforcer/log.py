"""The log's view of a decision. Text from a request is written with `%r`, so it stays on its line."""

import functools
import logging
import traceback
from collections.abc import Iterable

from ..config.errors import Problem
from .decision import Decision, Reason, Refused

logger = logging.getLogger("pep_middleware")

_MISCONFIGURED = (Reason.RESOURCE_NOT_FOUND, Reason.SCOPE_NOT_FOUND)


wants_admissions = functools.partial(logger.isEnabledFor, logging.DEBUG)


def warnings(problems: Iterable[Problem]) -> None:
    for problem in problems:
        logger.warning("%s", problem)


def decision(made: Decision) -> None:
    """One line for each decision, with the whole record in its `decision` attribute."""
    if made.allowed or made.reason in (Reason.PREFLIGHT, Reason.DENY_PAGE_SHOWN):
        level = logging.DEBUG
    elif made.status in (500, 503):
        level = logging.ERROR
    else:
        level = logging.WARNING if made.dry_run or made.reason in _MISCONFIGURED else logging.INFO
    if logger.isEnabledFor(level):
        verb = "would have answered" if made.dry_run else "answered"
        outcome = "admitted" if made.allowed else f"{verb} {made.status} to"
        parts = (outcome, f"{made.method} {made.path}"[:500], made.reason, made.detail, made.id)
        logger.log(level, "%s %r: %s: %s [decision %s]", *parts, extra={"decision": made.as_dict()})


def stale(what: str, error: Exception) -> None:
    logger.warning(
        "the known %s stay in use, because they cannot be refreshed: %s", what, str(error) or "it is slow"
    )


def cause(refused: Refused) -> None:
    if refused.__cause__ is not None:
        failure(refused.detail, refused.__cause__)


def failure(what: str, error: BaseException) -> None:
    """Where it was raised, but not its message, in which a hook may have put a token."""
    frames = "".join(traceback.format_tb(error.__traceback__))
    logger.error("%s\n%s%s", what, frames, type(error).__qualname__)
