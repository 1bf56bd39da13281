"""Prints the rows of the table in docs/performance.md. Exits 1 if a target is missed.

It uses the Keycloak at KEYCLOAK_URL, or else starts one.
"""

import argparse
import os
import platform
import subprocess
import sys
import time
import traceback
from contextlib import closing
from pathlib import Path

from tests.conformance.keycloak_server import Keycloak, start_keycloak

from .attributes import filtering_a_body
from .calls import calls_to_keycloak
from .environment import prepared
from .lists import filtering_a_list
from .load import under_load
from .measuring import TABLE_HEAD
from .memory import flat_memory
from .paths import many_paths
from .pdp import reference_pdp
from .repeats import repeated_requests
from .resources import many_resources

_PARTS = {
    "load": under_load,
    "repeats": repeated_requests,
    "calls": calls_to_keycloak,
    "paths": many_paths,
    "lists": filtering_a_list,
    "attributes": filtering_a_body,
    "memory": flat_memory,
    "pdp": reference_pdp,
    "resources": many_resources,  # Last, because it adds to the realm.
}

_PROGRAMS = [
    file.stem
    for file in sorted(Path(__file__).parent.glob("[a-z]*.py"))
    if 'if __name__ == "__main__":' in file.read_text()
]
"""The modules that run by themselves, as `python -m benchmarks.NAME`."""


def main() -> int:
    names = [*_PARTS, *_PROGRAMS]
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=names, default=names)
    parser.add_argument(
        "--quick", action="store_true", help="check the answers at small sizes, not the targets"
    )
    arguments = parser.parse_args()
    parts = [name for name in _PARTS if name in arguments.only]
    programs = [name for name in _PROGRAMS if name in arguments.only]

    started = time.monotonic()
    url = os.environ.get("KEYCLOAK_URL")
    with closing(Keycloak(url)) if url else start_keycloak() as keycloak:
        machine = f"{os.cpu_count()} {platform.machine()} cores"
        print(f"Python {platform.python_version()}, Keycloak {keycloak.release}, {machine}\n")
        print(TABLE_HEAD, flush=True)
        failed = _run_parts(parts, keycloak, is_quick=arguments.quick) if parts else []
        failed += [name for name in programs if not _run_program(name, keycloak)]
    print(f"\nIt took {time.monotonic() - started:.0f} s.")
    if failed:
        print(f"These failed, or missed a target: {', '.join(failed)}")
        return 1
    return 0


def _run_parts(names: list[str], keycloak: Keycloak, *, is_quick: bool) -> list[str]:
    """The names of those that failed, or missed a target."""
    failed = []
    with prepared(keycloak, is_quick=is_quick) as environment:
        for name in names:
            try:
                results = list(_PARTS[name](environment))
            except Exception:  # The other parts are still worth their figures.
                traceback.print_exc()
                failed.append(name)
                continue
            print(*results, sep="\n", flush=True)
            if not is_quick and not all(result.met for result in results):
                failed.append(name)
    return failed


def _run_program(name: str, keycloak: Keycloak) -> bool:
    variables = os.environ | {"KEYCLOAK_URL": keycloak.url}
    return subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], env=variables).returncode == 0


if __name__ == "__main__":
    sys.exit(main())
