"""Debian's PostgreSQL and MariaDB, each on a free port of loopback, with its data in a temporary folder."""

import os
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

from tests.support.processes import accepts_connections, free_port, running

# Neither server runs as root.
ACCOUNT = {"user": "nobody"} if os.geteuid() == 0 else {}


@contextmanager
def _own_folder():
    with tempfile.TemporaryDirectory() as name:
        if ACCOUNT:
            shutil.chown(name, **ACCOUNT)
        yield Path(name)


def _prepare(command, folder):
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, **ACCOUNT)
    assert done.returncode == 0, done.stdout + done.stderr


@contextmanager
def postgresql():
    """Yields the port. The user `postgres` needs no password for the database `postgres`."""
    installed = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    assert installed, "install Debian's postgresql"
    programs = installed[-1].parent
    port = free_port()
    with _own_folder() as folder:
        data = folder / "data"
        options = ["--username=postgres", "--auth=trust", "--encoding=UTF8", "--locale=C.UTF-8", "--no-sync"]
        _prepare([programs / "initdb", *options, data], folder)
        server = [programs / "postgres", "-F", "-D", data, "-h", "127.0.0.1", "-p", port, "-k", folder]
        probe = [programs / "pg_isready", "--quiet", "--host=127.0.0.1", f"--port={port}"]

        def is_ready():
            return subprocess.run(probe).returncode == 0

        with running(server, log=folder / "log", ready=is_ready, cwd=folder, **ACCOUNT):
            yield port


@contextmanager
def mariadb():
    """Yields the port. The user `root` needs no password for the database `test`."""
    port = free_port()
    with _own_folder() as folder:
        shared = ["--no-defaults", f"--datadir={folder / 'data'}", "--innodb-log-file-size=8M"]
        _prepare(["mariadb-install-db", *shared, "--auth-root-authentication-method=normal"], folder)
        server = [
            "/usr/sbin/mariadbd",
            *shared,
            "--bind-address=127.0.0.1",
            f"--port={port}",
            f"--socket={folder / 'socket'}",
            "--character-set-server=utf8mb4",
            "--innodb-flush-log-at-trx-commit=0",
        ]
        with running(
            server, log=folder / "log", ready=lambda: accepts_connections(port), cwd=folder, **ACCOUNT
        ):
            yield port
