"""The GraphQL example on the tokens and permissions of real Keycloak."""

from tests.attributes.example import REALM
from tests.graphql_guard import example


def test_the_example_app(keycloak, monkeypatch):
    keycloak.import_realm(REALM)
    try:
        example.assert_answers(keycloak.url, monkeypatch)
    finally:
        keycloak.delete_realm(REALM["realm"])
