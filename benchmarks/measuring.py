"""Interleaved rounds, and a figure beside its target."""

import resource
import statistics
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path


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


def paired(ours: Callable[[], float], peer: Callable[[], float], rounds: int) -> tuple[float, float]:
    """The round with the median ratio. For short rounds, where two medians could stem from unlike moments."""
    pairs = [(ours(), peer()) if number % 2 else (peer(), ours())[::-1] for number in range(rounds)]
    return sorted(pairs, key=lambda pair: pair[0] / pair[1])[rounds // 2]


def peak_bytes() -> int:
    """This process's highest resident memory."""
    if sys.platform == "darwin":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    # On Linux, `ru_maxrss` starts at the parent's, which would hide a smaller process's growth.
    return int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) * 1024


@dataclass(frozen=True)
class Result:
    what: str
    figures: str
    ratio: float
    at_least: float | None = None
    at_most: float | None = None

    @property
    def met(self) -> bool:
        return (self.at_least or 0) <= self.ratio <= (self.at_most or float("inf"))

    def __str__(self) -> str:
        target = f"at least {self.at_least:g}" if self.at_least else f"at most {self.at_most or 0:g}"
        verdict = f"target {target}: {'met' if self.met else 'MISSED'}"
        if not (self.at_least or self.at_most):
            verdict = "no target"
        return f"{self.what}\n    {self.figures}; ratio {self.ratio:.3f}, {verdict}"


def compared(
    what: str,
    ours: float,
    peer: float,
    unit: str,
    at_most: float | None = None,
    at_least: float | None = None,
) -> Result:
    return Result(what, f"{ours:,.2f} against {peer:,.2f} {unit}", ours / peer, at_least, at_most)
