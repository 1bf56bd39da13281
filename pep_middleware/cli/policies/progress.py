"""Progress bars, for long work on a terminal."""

import sys
from collections.abc import Iterator, Sequence
from typing import TypeVar

import click

T = TypeVar("T")


def progress(items: Sequence[T], label: str, long_from: int = 1000) -> Iterator[T]:
    """Yield the items. If there are `long_from` or more, a terminal shows how far the work is."""
    hidden = len(items) < long_from or not sys.stderr.isatty()
    every = max(len(items) // 100, 1)
    with click.progressbar(items, label=label, file=sys.stderr, hidden=hidden, update_min_steps=every) as bar:
        yield from bar
