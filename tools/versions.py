"""Runs the tests on each Python that we support, and with the lowest versions that we declare.

`python -m tools.versions` makes every run; `python -m tools.versions lowest 3.13` only those.
Pythons and bounds are read from pyproject.toml. Each run has a fresh environment outside the checkout.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
import tomllib
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).parent.parent
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
PYTHONS = re.findall(r"Python :: (3\.\d+)", "\n".join(PROJECT["classifiers"]))
LOWEST = "lowest"
NEED_LATER_VERSIONS = [
    # The mcp package needs a later pydantic and anyio, and `app.frontend` a later FastAPI.
    "--ignore=tests/mcp_guard",
    "-k",
    "not .mcp and not an_mcp_guard and not frontend",
    # That pydantic blames its warnings on itself, and not on the caller.
    "--deselect=tests/test_dependencies.py::test_a_deprecated_call_of_ours_fails_the_tests[pydantic]",
]


def lowest_versions() -> list[str]:
    groups = [PROJECT["dependencies"], *PROJECT["optional-dependencies"].values()]
    return [each.replace(">=", "==") for group in groups for each in group if ">=" in each]


def find_python(version: str) -> str | None:
    # Each is asked, because pyenv puts a name on PATH even for a version that it then refuses to run.
    question = "import sys; print('%d.%d' % sys.version_info[:2], end='')"
    return next((path for path in _candidates(version) if _output(path, "-c", question) == version), None)


def _candidates(version: str) -> Iterator[str]:
    yield sys.executable
    for folder in os.get_exec_path():
        if path := shutil.which(f"python{version}", path=folder):
            yield path
    pyenv = Path(os.environ.get("PYENV_ROOT") or Path.home() / ".pyenv")
    yield from map(str, sorted(pyenv.glob(f"versions/{version}.*/bin/python")))


def _output(*command: str) -> str:
    return subprocess.run(command, capture_output=True, text=True).stdout


def tests_pass(python: str, pins: list[str], workers: int) -> bool:
    with tempfile.TemporaryDirectory(prefix="pep-middleware-") as folder:
        venv, constraints = Path(folder, "venv"), Path(folder, "constraints.txt")
        constraints.write_text("\n".join(pins))
        uv = [sys.executable, "-m", "uv", "--quiet"]
        left_out = NEED_LATER_VERSIONS if pins else []
        steps = (
            [*uv, "venv", "--python", python, venv],
            [*uv, "pip", "install", "--python", venv, "--constraint", constraints, "--editable", ".[test]"],
            [venv / "bin" / "pytest", "-q", f"--numprocesses={workers}", "--dist=loadfile", *left_out],
        )
        return all(subprocess.run(step, cwd=ROOT).returncode == 0 for step in steps)


def run(name: str, workers: int) -> tuple[bool, str]:
    version, pins = (PYTHONS[0], lowest_versions()) if name == LOWEST else (name, [])
    python = find_python(version)
    if python is None:
        return False, f"not run: there is no python{version} on PATH or in pyenv"
    print(f"\n{_output(python, '--version').strip()} with", *pins or ["the latest versions"], flush=True)
    start = time.monotonic()
    passed = tests_pass(python, pins, workers)
    return passed, f"{'passed' if passed else 'failed'} in {time.monotonic() - start:.0f} s"


def main() -> int:
    known = [LOWEST, *PYTHONS]
    parser = argparse.ArgumentParser(prog="python -m tools.versions", description=__doc__)
    parser.add_argument("runs", nargs="*", default=known, metavar="RUN", help=", ".join(known))
    parser.add_argument("--workers", type=int, default=min(4, os.cpu_count() or 1), metavar="N")
    options = parser.parse_args()
    if unknown := [name for name in options.runs if name not in known]:
        parser.error(f"there is no run {unknown[0]!r}; choose from {', '.join(known)}")
    results = {name: run(name, options.workers) for name in options.runs}
    print("", *(f"{name:<8}{summary}" for name, (_, summary) in results.items()), sep="\n")
    return 0 if all(passed for passed, _ in results.values()) else 1


if __name__ == "__main__":
    sys.exit(main())
