"""Interleaved rounds, and a result as a row of the manual's table."""

import resource
import statistics
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

TABLE_HEAD = "| Case | Measured | Ratio | Target |\n|---|---|---|---|"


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
    """A row of the table. One with no ratio is what the rows after it are compared with."""

    what: str
    figures: str
    ratio: float | None = None
    at_least: float | None = None
    at_most: float | None = None

    @property
    def met(self) -> bool:
        return self.ratio is None or (self.at_least or 0) <= self.ratio <= (self.at_most or float("inf"))

    def __str__(self) -> str:
        ratio = "" if self.ratio is None else _rounded(self.ratio)
        target = ""
        if self.at_least:
            target = f"At least {self.at_least:g}"
        if self.at_most:
            target = f"At most {self.at_most:g}"
        if not self.met:
            target += ": MISSED"
        return f"| {self.what} | {self.figures} | {ratio} | {target} |"


def compared(
    what: str,
    ours: float,
    peer: float,
    unit: str,
    at_most: float | None = None,
    at_least: float | None = None,
) -> Result:
    return Result(what, f"{_rounded(ours)} against {_rounded(peer)} {unit}", ours / peer, at_least, at_most)


def _rounded(number: float) -> str:
    if number >= 100:
        return f"{number:,.0f}"
    return f"{number:.3g}"
