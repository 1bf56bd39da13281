"""Adds the PDP's evaluations and errors to the report of a failed test."""

from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import pytest

from ..config.text import one_line
from ._stand_in import StandInPDP

_SHOWN = 10


@contextmanager
def reporting(config: pytest.Config, pdp: StandInPDP, refusals: Sequence[str]) -> Iterator[None]:
    reporter = _Reporter(pdp, refusals)
    config.pluginmanager.register(reporter)
    try:
        yield
    finally:
        config.pluginmanager.unregister(reporter)


class _Reporter:
    def __init__(self, pdp: StandInPDP, refusals: Sequence[str]) -> None:
        self._pdp, self._refusals = pdp, refusals

    @pytest.hookimpl(hookwrapper=True)
    def pytest_runtest_makereport(self) -> Generator[None, Any, None]:
        report = (yield).get_result()
        if report.failed:
            report.sections.append(("PDP evaluations", _section(self._pdp, self._refusals)))


def _section(pdp: StandInPDP, refusals: Sequence[str]) -> str:
    trees = [str(evaluation) for evaluation in pdp.evaluations]
    if len(trees) > _SHOWN:
        trees = [f"The last {_SHOWN}; `pdp.evaluations` has more.", *trees[-_SHOWN:]]
    elif not trees:
        advice = "To see the enforcer's reasons, and those of 'policy-sync', run with --log-level=DEBUG."
        trees = [f"No policy was evaluated by the PDP. {advice}"]
    return "\n\n".join([*trees, *(f"Refused: {one_line(refusal)}" for refusal in dict.fromkeys(refusals))])
