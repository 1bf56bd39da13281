"""Realms and configs that the Keycloak project wrote work unchanged."""

import json

import httpx
import pytest
from werkzeug import Response
from werkzeug.middleware.dispatcher import DispatcherMiddleware
from werkzeug.test import Client

from pep_middleware.pdp import ReferencePDP
from pep_middleware.wsgi import PolicyEnforcerMiddleware
from tests.conformance.java_enforcer import serve_java_sites
from tests.conformance.keycloak_server import DEFAULT_PORT
from tests.conformance.published import quickstarts
from tests.conformance.published.files import FILES, needs_files
from tests.support.visitor import Visitor
from tests.table import checks, hosts
from tests.table.environment import Environment

pytestmark = needs_files


@pytest.fixture(scope="module")
def environment(keycloak, tmp_path_factory):
    if keycloak.port != DEFAULT_PORT:
        pytest.fail(f"The published configs expect Keycloak on port {DEFAULT_PORT}.", pytrace=False)
    with Environment(tmp_path_factory.mktemp("quickstarts"), keycloak.certificates) as environment:
        environment.open(quickstarts.SITES, f"http://localhost:{DEFAULT_PORT}")
        yield environment


@pytest.fixture(scope="module")
def ports(environment):
    with hosts.hosting(environment, "tests.conformance.published.quickstarts:SITES") as ports:
        yield ports


@pytest.fixture
def rows(request, keycloak, environment):
    name = request.param
    keycloak.import_realm(json.loads((FILES / name / "realm-import.json").read_bytes()))
    # The servlet quickstart signs users in through a browser, which a password grant stands in for.
    login = {"clientId": name, "publicClient": True, "directAccessGrantsEnabled": True}
    keycloak.admin("POST", f"/admin/realms/{quickstarts.REALM}/clients", json=login)
    yield quickstarts.ROWS[name]
    keycloak.delete_realm(quickstarts.REALM)
    environment.tokens.clear()


@pytest.mark.parametrize("rows", quickstarts.ROWS, indirect=True)
def test_a_quickstart_in_every_framework(rows, environment, ports):
    for host in hosts.HOSTS:
        for row in rows:
            checks.check_cold(row, environment, ports[host])
            checks.check_warm(row, environment, ports[host])


@pytest.mark.parametrize("rows", [quickstarts.rest.name], indirect=True)
def test_java_agrees_on_the_rest_quickstart(rows, environment):
    with serve_java_sites(environment.folder) as port:
        for row in rows:
            checks.check_java(row, environment, port)


@pytest.mark.parametrize(
    ("file", "path", "status"),
    [
        ("photoz-keycloak.json", "/album/shares", 200),
        ("enforcer-config-claims-provider.json", "/claims-provider", 401),
        ("enforcer-config-paths-same-name.json", "/v1/product/1", 401),
    ],
)
def test_a_config_loads_and_its_rules_apply(file, path, status):
    app = PolicyEnforcerMiddleware(Response("served"), config=FILES / "configs" / file)
    assert Client(app).get(path).status_code == status


@pytest.mark.parametrize("quickstart", ["rest-quickstart", "servlet-quickstart"])
def test_the_quickstart_realms_decide_as_published(quickstart):
    pdp = ReferencePDP.from_file(FILES / quickstart / "realm-import.json")
    assert pdp.evaluate("alice", "Protected Resource").granted
    assert not pdp.evaluate("alice", "Premium Resource").granted
    assert pdp.evaluate("jdoe", "Premium Resource").granted


def test_the_servlet_quickstart_needs_only_sign_in(keycloak):
    """Its realm registers port 8080, so the app is called in this process."""
    folder, url = FILES / "servlet-quickstart", f"http://localhost:8080{quickstarts.MOUNT}"
    sign_in = {"sign-in": {"base-url": url, "secret": "a session secret for the tests alone"}}
    config = [folder / "oidc.json", folder / "policy-enforcer.json", sign_in]
    app = DispatcherMiddleware(
        None, {quickstarts.MOUNT: PolicyEnforcerMiddleware(Response("served"), config)}
    )
    ends = {8080: httpx.WSGITransport(app), DEFAULT_PORT: httpx.HTTPTransport()}
    network = httpx.MockTransport(lambda request: ends[request.url.port].handle_request(request))
    pages = "index.jsp", "protected/premium/onlyPremium.jsp", "protected/admin/onlyAdmin.jsp"
    keycloak.import_realm(json.loads((folder / "realm-import.json").read_bytes()))
    try:
        for user, refused in (("alice", pages[1:]), ("jdoe", pages[2:]), ("admin", pages[1:2])):
            visitor = Visitor(network)
            assert visitor.sign_in(f"{url}/", user).text == "served"
            landed = [str(visitor.open(f"{url}/{page}").url) for page in pages]
            assert landed == [f"{url}/{'accessDenied.jsp' if page in refused else page}" for page in pages]
            left = visitor.send("POST", f"{url}/auth/sign-out", {"Origin": "http://localhost:8080"})
            assert 'name="password"' in visitor.follow(left).text
    finally:
        keycloak.delete_realm(quickstarts.REALM)
        ends[DEFAULT_PORT].close()
