"""Interleaved rounds, and a figure beside its target."""

import statistics
from collections.abc import Callable, Mapping
from dataclasses import dataclass


def interleaved(
    contenders: Mapping[str, Callable[[], float]], rounds: int, warm_up: int = 1
) -> dict[str, float]:
    """The median of each. They take turns, so that a busy moment or a warming server favours none."""
    samples: dict[str, list[float]] = {name: [] for name in contenders}
    names = list(contenders)
    for number in range(warm_up + rounds):
        for name in names[number % len(names) :] + names[: number % len(names)]:
            samples[name].append(contenders[name]())
    return {name: statistics.median(values[warm_up:]) for name, values in samples.items()}


@dataclass(frozen=True)
class Figure:
    case: str
    ours: float
    peer: float
    unit: str
    at_most: float | None = None
    at_least: float | None = None

    @property
    def ratio(self) -> float:
        return self.ours / self.peer

    @property
    def is_met(self) -> bool:
        return (self.at_most is None or self.ratio <= self.at_most) and self.ratio >= (self.at_least or 0)

    def __str__(self) -> str:
        target = f"<= {self.at_most:g}" if self.at_most else f">= {self.at_least:g}" if self.at_least else ""
        verdict = f"target {target}: {'met' if self.is_met else 'MISSED'}" if target else "no target"
        both = f"{self.ours:,.2f} against {self.peer:,.2f} {self.unit}"
        return f"{self.case}\n    {both}; ratio {self.ratio:.3f}; {verdict}"
