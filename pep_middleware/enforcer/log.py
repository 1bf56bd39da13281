"""The log's view of a decision. Text from a request is written with `%r`, so it stays on its line."""

import logging
import traceback
from collections.abc import Iterable

from ..config.errors import Problem
from .decision import Decision, Reason, Refused

logger = logging.getLogger("pep_middleware")

_MISCONFIGURED = (Reason.RESOURCE_NOT_FOUND, Reason.SCOPE_NOT_FOUND)


def warnings(problems: Iterable[Problem]) -> None:
    for problem in problems:
        logger.warning("%s", problem)


def decision(made: Decision) -> None:
    if made.allowed or made.reason == Reason.PREFLIGHT:
        level = logging.DEBUG
    elif made.status == 503:
        level = logging.ERROR
    else:
        level = logging.WARNING if made.reason in _MISCONFIGURED else logging.INFO
    if logger.isEnabledFor(level):
        outcome = "admitted" if made.allowed else f"answered {made.status} to"
        request = f"{made.method} {made.path}"[:500]
        logger.log(level, "%s %r: %s: %s [decision %s]", outcome, request, made.reason, made.detail, made.id)


def stale(what: str, error: Exception) -> None:
    logger.warning("the known %s stay in use, because they cannot be refreshed: %s", what, error)


def cause(refused: Refused) -> None:
    if refused.__cause__ is not None:
        failure(refused.detail, refused.__cause__)


def failure(what: str, error: BaseException) -> None:
    """Where it was raised, but not its message, in which a hook may have put a token."""
    frames = "".join(traceback.format_tb(error.__traceback__))
    logger.error("%s\n%s%s", what, frames, type(error).__qualname__)
