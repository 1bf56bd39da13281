"""The table of requests against real Keycloak: through each framework, and through the Java enforcer."""

import pytest

from tests.conformance.java_enforcer import serve_java_sites
from tests.conformance.key_stores import write_key_stores
from tests.table import checks, hosts, sections
from tests.table.environment import Environment
from tests.table.explained import SITES_LEFT_OUT

WITH_KEYCLOAK = {"https", "keytool"}


@pytest.fixture(scope="module")
def environment(keycloak, tmp_path_factory):
    with Environment(
        tmp_path_factory.mktemp("table"), keycloak.certificates, keycloak.version
    ) as environment:
        for realm in environment.realms:
            keycloak.import_realm(realm)
            environment.callback(keycloak.delete_realm, realm["realm"])
        environment.open(sections.SITES, keycloak.url, keycloak.https_url)
        write_key_stores(environment)
        yield environment


@pytest.fixture(scope="module")
def ports(environment):
    with hosts.hosting(environment) as ports:
        yield ports
    checks.check_logs(environment, ports)


@pytest.fixture(scope="module")
def java_port(environment):
    with serve_java_sites(environment.folder) as port:
        yield port


@pytest.mark.every_keycloak
@pytest.mark.parametrize(
    ("host", "entry"),
    [
        pytest.param(host, entry, id=f"{host}: {name}")
        for host in hosts.HOSTS
        for name, entry in sections.entries(WITH_KEYCLOAK | hosts.abilities(host)).items()
    ],
)
def test_our_enforcer(host, entry, environment, ports):
    checks.check_cold(entry, environment, ports[host])
    checks.check_warm(entry, environment, ports[host])


@pytest.mark.parametrize(
    "entry",
    [
        pytest.param(entry, id=name)
        for name, entry in sections.TABLE
        if entry.rows[0].site.name not in SITES_LEFT_OUT
    ],
)
def test_explain_answers_as_the_middleware_does(entry, environment, ports):
    checks.check_explained(entry, environment, ports["fastapi"])


@pytest.mark.parametrize(
    "entry",
    [pytest.param(entry, id=name) for name, entry in sections.entries(WITH_KEYCLOAK | {"chunked"}).items()],
)
def test_the_java_enforcer(entry, environment, java_port):
    checks.check_java(entry, environment, java_port)
