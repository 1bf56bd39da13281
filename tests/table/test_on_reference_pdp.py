"""The table of requests against `pep-middleware serve`, with no Java and no Keycloak.

To stay quick, each entry goes through one framework, in turn, and only stories get an enforcer of their own.
`make conformance` sends each through all frameworks, cold and warm.
"""

import itertools
import json
import sys
from pathlib import Path

import pytest

from tests.support.processes import accepts_connections, free_port, running
from tests.table import hosts, judge, sections
from tests.table.certificates import Certificates
from tests.table.model import Story
from tests.table.stage import Stage


@pytest.fixture(scope="module")
def stage(tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("table"), free_port()
    with Stage(folder, Certificates.generate(folder / "certificates")) as stage:
        files = [folder / f"realm-{realm['realm']}.json" for realm in stage.realms]
        for file, realm in zip(files, stage.realms, strict=True):
            file.write_text(json.dumps(realm))
        command = [Path(sys.executable).with_name("pep-middleware"), "serve", *files, f"--port={port}"]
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
    check = judge.check_cold if isinstance(entry, Story) else judge.check_warm
    check(entry, stage, ports[host])
