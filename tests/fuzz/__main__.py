"""Fuzzes one parser: `python -m tests.fuzz NAME --seconds N`. Needs `pip install atheris`.

With `--growth` it times long, repetitive inputs instead, and needs nothing. Exits with 1 on a finding.
"""

import argparse
import sys
from pathlib import Path

from tests.fuzz import growth, search
from tests.fuzz.catalog import NAMES, target_named

parser = argparse.ArgumentParser(prog="python -m tests.fuzz", description=__doc__)
parser.add_argument("name", choices=NAMES)
parser.add_argument("--seconds", type=float, default=60, help="of CPU time (default: 60)")
parser.add_argument("--corpus", type=Path, help="a folder in which to keep inputs for the next run")
parser.add_argument("--growth", action="store_true", help="look for time that grows faster than the input")
arguments = parser.parse_args()

if arguments.growth:
    sys.exit(0 if growth.is_linear(target_named(arguments.name)) else 1)
sys.exit(search.fuzz(arguments.name, arguments.seconds, arguments.corpus))
