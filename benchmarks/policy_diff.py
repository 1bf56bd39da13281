"""`diff` beside loading its two files. It needs no server: `python -m benchmarks.policy_diff`."""

import json
import random
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from click.testing import CliRunner

from pep_middleware.cli import main as command
from pep_middleware.pdp import ReferencePDP

from .measuring import Result, compared, interleaved

SCOPES = ["view", "update", "delete"]
ROLES = 40


def policy_file(size: int, is_changed: bool) -> dict[str, object]:
    """Two permissions for each resource. The change is to one of 40 policies, and every tenth resource."""
    rng = random.Random(size)
    policies = {f"Role {number}": {"roles": [f"role-{number}"]} for number in range(ROLES)}
    if is_changed:
        policies["Role 0"] = {"roles": ["role-0", "newcomer"]}
    permissions = {}
    for number in range(size):
        readers = rng.sample(sorted(policies), 3)
        writers = readers[: 2 if is_changed and number % 10 == 0 else 1]
        permissions[f"Read {number}"] = {"resource": f"Doc {number}", "scopes": SCOPES[:1], "any": readers}
        permissions[f"Write {number}"] = {"resource": f"Doc {number}", "scopes": SCOPES[1:], "all": writers}
    resources = {f"Doc {number}": {"scopes": SCOPES} for number in range(size)}
    return {"version": 1, "resources": resources, "policies": policies, "permissions": permissions}


def timed(action: Callable[[], object]) -> Callable[[], float]:
    def seconds() -> float:
        started = time.process_time()
        action()
        return time.process_time() - started

    return seconds


def diff_against_loading(size: int, folder: Path) -> Result:
    files = [folder / "old.json", folder / "new.json"]
    for is_changed, file in enumerate(files):
        file.write_text(json.dumps(policy_file(size, bool(is_changed))))

    def diff() -> None:
        result = CliRunner().invoke(command, ["diff", *map(str, files)], catch_exceptions=False)
        assert result.stdout.count("\n- Doc") >= size // 5

    contenders = {"diff": timed(diff), "load": timed(lambda: [ReferencePDP(file) for file in files])}
    seconds = interleaved(contenders, rounds=3)
    what = f"`diff` of {size:,} resources, loading included, against loading both files"
    return compared(what, seconds["diff"], seconds["load"], "s of CPU time", at_most=3)


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        results = [diff_against_loading(size, Path(folder)) for size in (500, 5000)]
    print(*results, sep="\n")
    return 0 if all(result.met for result in results) else 1


if __name__ == "__main__":
    sys.exit(main())
