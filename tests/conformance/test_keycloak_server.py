import httpx
import pytest

from tests.conformance.keycloak_server import start_keycloak


def test_a_realm_is_served_over_http_and_https_until_it_is_deleted(keycloak):
    keycloak.import_realm({"realm": "harness", "enabled": True})
    assert keycloak.admin("GET", "/admin/realms/harness").json()["realm"] == "harness"
    secure = httpx.get(f"{keycloak.https_url}/realms/harness", verify=keycloak.certificates.ssl_context())
    assert secure.status_code == 200

    keycloak.delete_realm("harness")
    assert httpx.get(f"{keycloak.url}/realms/harness").status_code == 404


def test_a_second_server_on_the_same_port_is_refused_with_advice(keycloak):
    with pytest.raises(RuntimeError, match="set KEYCLOAK_URL"), start_keycloak(keycloak.port):
        pass
