import httpx

from tests.table.identity import Identity
from tests.table.model import REPORTS, flat
from tests.table.realms import small_realm

REALM = "java-peer"


def test_it_enforces_one_config_on_plain_requests(keycloak, java_enforcer):
    keycloak.import_realm(small_realm(REALM))
    url = java_enforcer(flat({"paths": [REPORTS]}, server=keycloak.url, realm=REALM))
    statuses = {}
    with httpx.Client(timeout=60) as http:
        for user in ("alice", "carol"):
            token = Identity(http, keycloak.url, REALM).sign_in(user)["access_token"]
            statuses[user] = http.get(
                f"{url}/reports", headers={"Authorization": f"Bearer {token}"}
            ).status_code
    keycloak.delete_realm(REALM)
    assert statuses == {"alice": 200, "carol": 403}
