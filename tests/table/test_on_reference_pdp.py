"""The table of requests against `pep-middleware serve`, with no Java and no Keycloak.

To stay quick, each entry goes through one framework, in turn; `make conformance` sends it through all.
"""

import itertools
import json
import sys

import pytest

from tests.table import hosts, judge, sections
from tests.table.certificates import Certificates
from tests.table.processes import accepts_connections, free_port, running
from tests.table.stage import Stage


@pytest.fixture(scope="module")
def stage(tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("table"), free_port()
    with Stage(folder, Certificates.generate(folder / "certificates")) as stage:
        files = [folder / f"realm-{realm['realm']}.json" for realm in stage.realms]
        for file, realm in zip(files, stage.realms, strict=True):
            file.write_text(json.dumps(realm))
        command = [
            sys.executable,
            "-c",
            "from pep_middleware.cli.serve import serve; serve()",
            *files,
            f"--port={port}",
        ]
        stage.enter_context(
            running(command, log=folder / "serve.log", ready=lambda: accepts_connections(port))
        )
        stage.open(sections.sites(hosts.abilities("fastapi")), f"http://127.0.0.1:{port}")
        yield stage


@pytest.fixture(scope="module")
def ports(stage):
    with hosts.hosting(stage) as ports:
        yield ports
    judge.check_logs(stage, ports)


def dealt_to_hosts():
    runnable = {host: sections.entries(hosts.abilities(host)) for host in hosts.HOSTS}
    turns = itertools.cycle(hosts.HOSTS)
    for name, entry in sections.TABLE:
        if any(name in entries for entries in runnable.values()):
            host = next(host for host in turns if name in runnable[host])
            yield pytest.param(host, entry, id=f"{host}: {name}")


@pytest.mark.parametrize(("host", "entry"), list(dealt_to_hosts()))
def test_our_enforcer(host, entry, stage, ports):
    judge.check_cold(entry, stage, ports[host])
    judge.check_warm(entry, stage, ports[host])
