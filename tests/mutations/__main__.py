"""Removes each check on a request's way to its decision, and expects a test to fail.

    python -m tests.mutations [--list] [--survivors] [--sample N] [--seconds N] [WORD ...] [--tests PATH ...]

Words pick the mutants whose file or description has one of them. The command exits with 1 if a mutant
survives: then a test is missing, the check is redundant, or the mutant belongs in equivalent.toml.
"""

import argparse
import os
import random
import sys
import time
import tomllib
from pathlib import Path

import pytest

from tests.mutations.mutants import Switchboard
from tests.mutations.runner import Runner
from tests.support.paths import ROOT

# A mutant lives in one process, so tests that start the app in another cannot catch it.
TESTS = ["tests/enforcer", "tests/client", "tests/keycloak"]
TESTS += [
    f"tests/attributes/test_{name}.py" for name in ("when_rules_apply", "selection", "handlers", "http")
]
EQUIVALENT = Path(__file__).with_name("equivalent.toml")
LAST_SURVIVORS = ROOT / ".pytest_cache" / "survivors.txt"


def parse_arguments():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("words", nargs="*", metavar="WORD", default=[""])
    parser.add_argument("--list", action="store_true", help="show the mutants and run nothing")
    parser.add_argument("--survivors", action="store_true", help="only those that survived the last run")
    parser.add_argument("--sample", type=int, metavar="N", help="only N of them, picked at random")
    parser.add_argument("--seed", type=int, default=0, help="of the sample")
    parser.add_argument("--tests", nargs="+", metavar="PATH", default=TESTS, help="run only these tests")
    parser.add_argument(
        "--seconds", type=float, default=5, help="of tests, after which a mutant has survived"
    )
    return parser.parse_args()


def name_of(mutant):
    return f"{mutant.file} {mutant.key}"


def equivalent_names(mutants):
    files = tomllib.loads(EQUIVALENT.read_text())
    names = {f"{file} {key}" for file, reasons in files.items() for keys in reasons.values() for key in keys}
    if gone := names - set(map(name_of, mutants)):
        sys.exit("\n".join([f"{EQUIVALENT.name} lists mutants that no longer exist:", *sorted(gone)]))
    return names


def main():
    arguments, started, switchboard = parse_arguments(), time.monotonic(), Switchboard()
    equivalent = equivalent_names(switchboard.mutants)
    mutants = [each for each in switchboard.mutants if any(word in str(each) for word in arguments.words)]
    if arguments.survivors:
        last = LAST_SURVIVORS.read_text().splitlines()
        mutants = [each for each in mutants if name_of(each) in last]
    if arguments.sample is not None and arguments.sample < len(mutants):
        numbers = random.Random(arguments.seed).sample(range(len(mutants)), arguments.sample)
        mutants = [mutants[number] for number in sorted(numbers)]
    if not mutants:
        sys.exit("there is no such mutant")
    if arguments.list:
        print(*mutants, sep="\n")
        return 0

    os.chdir(ROOT)
    os.environ["PYTEST_DISABLE_PLUGIN_AUTOLOAD"] = "1"
    sys.meta_path.insert(0, switchboard)
    to_run = [each for each in mutants if name_of(each) not in equivalent]
    runner = Runner(switchboard, to_run, arguments.seconds)
    pytest.main(["-q", "--assert=plain", "--capture=sys", *arguments.tests], [runner])
    if (survivors := runner.survivors) is None:
        return 2
    LAST_SURVIVORS.parent.mkdir(exist_ok=True)
    LAST_SURVIVORS.write_text("\n".join(map(name_of, survivors)))
    counts = f"{len(to_run) - len(survivors)} caught, {len(mutants) - len(to_run)} equivalent"
    seconds = f"{time.monotonic() - started:.0f} s ({sum(os.times()[:4]):.0f} s of CPU)"
    print(f"{len(mutants)} mutants: {counts}, {len(survivors)} survived, in {seconds}")
    return 1 if survivors else 0


if __name__ == "__main__":
    sys.exit(main())
