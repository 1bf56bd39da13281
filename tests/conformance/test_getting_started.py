"""docs/getting-started.md, command by command, for an app of each framework."""

import pytest

from tests.conformance.getting_started import FRAMEWORKS, Reader

REALM = "getting-started"


@pytest.mark.parametrize("framework", FRAMEWORKS)
def test_an_app_gets_to_a_refused_and_an_admitted_request(framework, keycloak, tmp_path):
    reader = Reader(framework, tmp_path, keycloak.url, REALM)
    reader.use_kcadm(keycloak.kcadm)
    try:
        reader.follow_all()
    finally:
        keycloak.delete_realm(REALM)
