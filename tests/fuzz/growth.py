"""Finds time that grows faster than the input. It reads a clock, so `make test` does not run it."""

import gc
import time

_STEP = 4
_LIMIT = 9  # Over one step, linear time grows 4 times and quadratic time 16 times.
_MEASURABLE_SECONDS = 0.1
_MOST_BYTES = 1024 * 1024


def is_linear(target):
    ratios = []
    for name, make in target.LONG.items():
        count = 64
        while _seconds(target, make(count)) < _MEASURABLE_SECONDS and len(make(count * _STEP)) <= _MOST_BYTES:
            count *= _STEP
        short, long = (min(_seconds(target, make(n)) for _ in range(2)) for n in (count // _STEP, count))
        ratios.append(long / short if long > _MEASURABLE_SECONDS / 10 else 0)
        verdict = "SUPER-LINEAR" if ratios[-1] > _LIMIT else "fine"
        print(f"{name:32} {len(make(count)):>9,} bytes {long:7.3f} s  x{long / short:<5.1f} {verdict}")
    return max(ratios) <= _LIMIT


def _seconds(target, data):
    gc.disable()
    start = time.process_time()
    try:
        target.check(data)
        return time.process_time() - start
    finally:
        gc.enable()
