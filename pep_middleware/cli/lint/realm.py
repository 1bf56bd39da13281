"""What is wrong or risky in a realm file that loads."""

from ...config.errors import Problem
from ...pdp import ReferencePDP
from ...pdp.internal import backend_of


def realm_problems(pdp: ReferencePDP | None) -> list[Problem]:
    """Return the warnings of the realm's import, and the notes that only `check` shows."""
    if pdp is None:
        return []
    report = backend_of(pdp).state.report
    return list(dict.fromkeys((*report.warnings, *report.notes)))
