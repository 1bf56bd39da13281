"""The table of requests against `pep-middleware serve`, with no Java and no Keycloak.

To stay quick, each entry goes through one framework, in turn, and only scenarios get a new enforcer.
`make conformance` sends each through all frameworks, cold and warm.
"""

import itertools

import pytest

from tests.support.processes import serving_realms
from tests.table import checks, hosts, sections
from tests.table.certificates import Certificates
from tests.table.environment import Environment
from tests.table.model import Scenario

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    folder = tmp_path_factory.mktemp("table")
    with Environment(folder, Certificates.generate(folder / "certificates")) as environment:
        url = environment.enter_context(serving_realms(folder, *environment.realms))
        environment.open(sections.sites(hosts.abilities("fastapi")), url)
        yield environment


@pytest.fixture(scope="module")
def ports(environment):
    with hosts.hosting(environment) as ports:
        yield ports
    checks.check_logs(environment, ports)


def dealt_to_hosts():
    runnable = {host: sections.entries(hosts.abilities(host)) for host in hosts.HOSTS}
    turns = itertools.cycle(hosts.HOSTS)
    for name, entry in sections.TABLE:
        if any(name in entries for entries in runnable.values()):
            host = next(host for host in turns if name in runnable[host])
            yield pytest.param(host, entry, id=f"{host}: {name}")


@pytest.mark.parametrize(("host", "entry"), list(dealt_to_hosts()))
def test_our_enforcer(host, entry, environment, ports):
    check = checks.check_cold if isinstance(entry, Scenario) else checks.check_warm
    check(entry, environment, ports[host])
