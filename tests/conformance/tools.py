"""The tools that these tests need, and the folder outside the repository where they are kept."""

import os
import shutil
import subprocess
from pathlib import Path


def cache_folder():
    folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "pep-middleware"
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def find_tool(name):
    path = shutil.which(name)
    if path is None:
        raise RuntimeError(
            f"`{name}` is not on PATH. The conformance tests need a JDK (17 or later), Maven, "
            "redis-server, npm and Chromium."
        )
    return path


def run_tool(name, *arguments, cwd=None):
    command = [find_tool(name), *map(str, arguments)]
    result = subprocess.run(command, cwd=cwd, stdin=subprocess.DEVNULL, capture_output=True, text=True)
    if result.returncode != 0:
        raise RuntimeError(f"`{name}` failed:\n{result.stdout[-4000:]}{result.stderr[-4000:]}")


def maven(*arguments, cwd):
    run_tool("mvn", "--batch-mode", "--quiet", *arguments, cwd=cwd)
