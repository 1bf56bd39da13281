"""Claims that Keycloak would compute and the decision point cannot.

A token lists them in a claim of its own, so the list follows the token wherever it is presented.
"""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from .._errors import PolicyFailure

# From the name of each such claim to its mapper.
GAPS_CLAIM = "unmodelled_claims"

_PATH_STEP = re.compile(r"(?:\\.|[^\\.])+")


def claim_path(name: str) -> list[str]:
    """`a.b` names a nested claim, and `a\\.b` one with a dot in its name."""
    if "\\" not in name:
        return name.split(".")
    return [re.sub(r"\\(.)", r"\1", step) for step in _PATH_STEP.findall(name)]


def gaps(claims: Mapping[str, Any]) -> list[tuple[list[str], str]]:
    """The path of each claim that is not modelled, and why a policy may not read it."""
    return [
        (
            claim_path(name) or [name],
            f"it reads the claim {name!r} of the mapper {mapper}, which is not modelled; "
            "in the export, put an attribute or hard-coded mapper in its place",
        )
        for name, mapper in claims.get(GAPS_CLAIM, {}).items()
    ]


def require_modelled(claims: Mapping[str, Any], path: Sequence[str]) -> None:
    """Fails if the claim at `path` is a gap, holds one, or lies within one."""
    for gap, cause in gaps(claims):
        if all(ours == theirs for ours, theirs in zip(path, gap, strict=False)):
            raise PolicyFailure(cause)
