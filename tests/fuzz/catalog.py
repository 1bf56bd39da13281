"""The fuzz targets. Each is a module in `targets` whose docstring states its invariants, and which has:

- `check(data)`, which raises if the bytes break an invariant, and returns whether the parser accepted them;
- `SEEDS`, the inputs to start from, and `WORDS`, which the fuzzer splices in;
- `LONG`, functions by name from a count to a repetitive input whose length is in proportion to it.
"""

import importlib

NAMES = ("patterns", "am_patterns", "placeholders", "tokens", "key_stores", "config", "attributes")


def target_named(name):
    return importlib.import_module(f"tests.fuzz.targets.{name}")


def fields(data, count):
    """The first lines of the input, then all the rest."""
    return [*data.split(b"\n", count - 1), *[b""] * count][:count]


def repeating(*pieces):
    """Every second piece is repeated: `repeating("[", "1,", "1]")(2)` is `b"[1,1,1]"`."""
    encoded = [piece.encode() if isinstance(piece, str) else piece for piece in pieces]
    return lambda count: b"".join(piece * (count if at % 2 else 1) for at, piece in enumerate(encoded))
