"""The table of requests with `policy-sync` on, against real Keycloak and through each framework."""

import pytest

from tests.conformance.key_stores import write_key_stores
from tests.table import checks, hosts, sections, synced
from tests.table.environment import Environment

WITH_KEYCLOAK = {"https", "keytool"}


@pytest.fixture(scope="module")
def environment(keycloak, tmp_path_factory):
    with Environment(
        tmp_path_factory.mktemp("synced"), keycloak.certificates, keycloak.version
    ) as environment:
        for realm in environment.realms:
            synced.give_rights(realm)
            keycloak.import_realm(realm)
            environment.callback(keycloak.delete_realm, realm["realm"])
        environment.open(map(synced.site_with_sync, sections.SITES), keycloak.url, keycloak.https_url)
        write_key_stores(environment)
        yield environment


@pytest.fixture(scope="module")
def ports(environment):
    with hosts.hosting(environment) as ports:
        yield ports
    checks.check_logs(environment, ports)


def cases():
    """Each site's first read takes long, so Django's two hosts take the sites in turn."""
    runnable = {host: sections.entries(WITH_KEYCLOAK | hosts.abilities(host)) for host in hosts.HOSTS}
    on_wsgi = {site.name for site in sections.SITES[::2]}
    for name, entry in sections.TABLE:
        is_for_wsgi = entry.rows[0].site.name in on_wsgi and name in runnable["django-wsgi"]
        for host in ("flask", "fastapi", "django-wsgi" if is_for_wsgi else "django-asgi"):
            if name in runnable[host] and name not in synced.LEFT_OUT:
                yield pytest.param(host, name, entry, id=f"{host}: {name}")


@pytest.mark.parametrize(("host", "name", "entry"), list(cases()))
def test_our_enforcer(host, name, entry, environment, ports):
    sources = checks.check_synced(synced.entry_with_sync(name, entry), environment, ports[host])
    assert ("server" in sources) == (name in synced.ASKED), sources


def test_each_exception_names_an_entry():
    assert {*synced.LEFT_OUT, *synced.ANSWERS, *synced.ASKED} <= dict(sections.TABLE).keys()
