"""The table of requests against real Keycloak: through each framework, and through the Java enforcer."""

import pytest

from tests.conformance.java_enforcer import serve_java_sites
from tests.conformance.key_stores import write_key_stores
from tests.table import hosts, judge, sections
from tests.table.explained import SITES_LEFT_OUT
from tests.table.stage import Stage

WITH_KEYCLOAK = {"https", "keytool"}


@pytest.fixture(scope="module")
def stage(keycloak, tmp_path_factory):
    with Stage(tmp_path_factory.mktemp("table"), keycloak.certificates, keycloak.version) as stage:
        for realm in stage.realms:
            keycloak.import_realm(realm)
            stage.callback(keycloak.delete_realm, realm["realm"])
        stage.open(sections.SITES, keycloak.url, keycloak.https_url)
        write_key_stores(stage)
        yield stage


@pytest.fixture(scope="module")
def ports(stage):
    with hosts.hosting(stage) as ports:
        yield ports
    judge.check_logs(stage, ports)


@pytest.fixture(scope="module")
def java_port(stage):
    with serve_java_sites(stage.folder) as port:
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
def test_our_enforcer(host, entry, stage, ports):
    judge.check_cold(entry, stage, ports[host])
    judge.check_warm(entry, stage, ports[host])


@pytest.mark.parametrize(
    "entry",
    [
        pytest.param(entry, id=name)
        for name, entry in sections.TABLE
        if entry.rows[0].site.name not in SITES_LEFT_OUT
    ],
)
def test_explain_answers_as_the_middleware_does(entry, stage, ports):
    judge.check_explained(entry, stage, ports["fastapi"])


@pytest.mark.parametrize(
    "entry",
    [pytest.param(entry, id=name) for name, entry in sections.entries(WITH_KEYCLOAK | {"chunked"}).items()],
)
def test_the_java_enforcer(entry, stage, java_port):
    judge.check_java(entry, stage, java_port)
