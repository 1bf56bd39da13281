"""Signing in under Keycloak's less usual settings."""

import time

import pytest

from tests.support.visitor import FETCH


def test_a_session_whose_renewal_needs_consent_goes_to_the_consent_form(site, port, bob):
    with site.running(port, site.export() | {"accessTokenLifespan": 4}):
        assert "/notes of bob" in bob.sign_in(f"{site.url}/notes", "bob").text
        site.change_client(consentRequired=True)
        time.sleep(4)
        assert bob.send("GET", f"{site.url}/notes", FETCH).status_code == 401
        form = bob.open(f"{site.url}/notes")
        assert "/notes of bob" in bob.submit(form, accept="Yes").text


def test_an_offline_token_without_the_role_shows_its_cause(site, port, bob, caplog):
    with site.running(port, scopes=["offline_access"]):
        page = bob.sign_in(f"{site.url}/notes", "bob")
    assert (page.status_code, "not_allowed" in page.text) == (400, True)
    assert "Offline tokens not allowed" in caplog.text


def test_max_age_without_the_basic_scope_shows_its_cause(site, port, bob, caplog):
    realm = site.export()
    realm["clients"][0]["defaultClientScopes"] = ["profile", "roles", "acr"]
    with site.running(port, realm):
        for _ in range(2):
            page = bob.sign_in(f"{site.url}/recent", "bob")
            assert (page.status_code, "the time of your sign-in" in page.text) == (403, True)
    assert "the client scope 'basic'" in caplog.text


@pytest.mark.every_keycloak
def test_a_client_that_requires_pushed_authorization_requests(site, port, bob):
    realm = site.export()
    realm["clients"][0]["attributes"] = {"require.pushed.authorization.requests": "true"}
    with site.running(port, realm):
        page = bob.sign_in(f"{site.url}/recent?a=1", "bob")
    assert (str(page.url), "/recent of bob" in page.text) == (f"{site.url}/recent?a=1", True)
    assert bob.named("attempt") == {}
