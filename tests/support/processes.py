"""Servers as child processes: waiting for them, and making sure that they end."""

import json
import random
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

# Below the system's own range, from which an outgoing connection could take a port before its server starts.
_PORTS = iter(random.SystemRandom().sample(range(12_000, 32_000), 20_000))


def free_port():
    for port in _PORTS:
        with suppress(OSError), socket.socket() as probe:
            # It must not listen. Another thread's new child could inherit it, and pass for the server.
            probe.bind(("127.0.0.1", port))
            return port
    raise OSError("no port is free")


def accepts_connections(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def running(command, *, log, ready, patience=60, **options):
    """Run `command` for the length of the block, which begins once `ready()` is true."""
    with log.open("wb") as output:
        process = subprocess.Popen(
            list(map(str, command)), stdin=subprocess.DEVNULL, stdout=output, stderr=output, **options
        )
    try:
        deadline = time.monotonic() + patience
        while not ready():
            if process.poll() is not None or time.monotonic() > deadline:
                ending = log.read_text(errors="replace")[-4000:]
                raise RuntimeError(f"{command[0]} did not start. The end of {log}:\n{ending}")
            time.sleep(0.1)
        yield process
    finally:
        process.terminate()
        try:
            process.wait(20)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


@contextmanager
def serving_realms(folder, *realms):
    """Run `pep-middleware serve` on these realm exports, and yield its URL. Files and log go in `folder`."""
    port = free_port()
    files = [folder / f"realm-{realm['realm']}.json" for realm in realms]
    for file, realm in zip(files, realms, strict=True):
        file.write_text(json.dumps(realm))
    command = [Path(sys.executable).with_name("pep-middleware"), "serve", *files, f"--port={port}"]
    with running(command, log=folder / f"serve-{port}.log", ready=lambda: accepts_connections(port)):
        yield f"http://127.0.0.1:{port}"
