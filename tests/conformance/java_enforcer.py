"""Keycloak's Java policy enforcer as a server on loopback."""

import hashlib
import json
import shutil
import tempfile
from contextlib import contextmanager
from pathlib import Path

from tests.conformance.tools import cache_folder, find_tool, maven, run_tool
from tests.support.processes import accepts_connections, free_port, running

SOURCES = Path(__file__).with_name("java")


@contextmanager
def serve_java_enforcer(config):
    """Enforce one config, a mapping in either layout, and yield the URL. Admitted requests get 200."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "default.json").write_text(json.dumps(config))
        with serve_java_sites(Path(folder)) as port:
            yield f"http://127.0.0.1:{port}"


@contextmanager
def serve_java_sites(folder):
    """Enforce each NAME.json in `folder` on requests with `X-Site: NAME`, and yield the port."""
    build, port = _build(), free_port()
    command = [find_tool("java"), "-cp", f"{build}:{build}/lib/*", "EnforcerServer", port, folder]
    with running(command, log=folder / "java.log", ready=lambda: accepts_connections(port)):
        yield port


def _build():
    pom, source = SOURCES / "pom.xml", SOURCES / "EnforcerServer.java"
    digest = hashlib.sha256(pom.read_bytes() + source.read_bytes()).hexdigest()[:12]
    build = cache_folder() / f"java-enforcer-{digest}"
    if not build.is_dir():
        with tempfile.TemporaryDirectory(dir=cache_folder()) as scratch:
            draft = Path(scratch, "build")
            draft.mkdir()
            shutil.copy(pom, draft)
            maven("dependency:copy-dependencies", "-DoutputDirectory=lib", cwd=draft)
            run_tool("javac", "-cp", "lib/*", "-d", draft, source, cwd=draft)
            draft.rename(build)
    return build
