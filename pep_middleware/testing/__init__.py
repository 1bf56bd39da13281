"""The pytest plugin, which puts the app under test on the reference decision point."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._stand_in import StandInPDP

__all__ = ["StandInPDP"]


def __getattr__(name: str) -> Any:
    # pytest imports this package in every run, including those that never use it.
    if name != "StandInPDP":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from ._stand_in import StandInPDP

    return StandInPDP
