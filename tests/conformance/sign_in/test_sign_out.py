"""Signing out ends Keycloak's own session, whatever else is asking about it."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import httpx
import pytest

from tests.support.visitor import Visitor

pytestmark = pytest.mark.every_keycloak

CALLERS = 4


@contextmanager
def asking_about(site, token):
    """As other workers' rechecks do, but without a pause."""
    url = f"{site.keycloak.url}/realms/{site.realm}/protocol/openid-connect/userinfo"
    started, done = threading.Barrier(CALLERS + 1, timeout=30), threading.Event()

    def ask():
        assert http.get(url).status_code == 200
        started.wait()
        while not done.is_set():
            http.get(url)

    with (
        httpx.Client(headers={"Authorization": f"Bearer {token}"}, timeout=30, trust_env=False) as http,
        ThreadPoolExecutor(CALLERS) as pool,
    ):
        callers = [pool.submit(ask) for _ in range(CALLERS)]
        try:
            started.wait()
            yield
        finally:
            done.set()
    for caller in callers:
        caller.result()


def test_a_session_that_is_being_read_does_not_outlive_its_sign_out(site, port):
    with site.running(port), httpx.HTTPTransport() as transport:
        for _ in range(15):
            bob = Visitor(transport)
            assert "/notes of bob" in bob.sign_in(f"{site.url}/notes", "bob").text
            with asking_about(site, site.token):
                left = bob.send("POST", f"{site.url}/auth/sign-out?next=/notes", {"Origin": site.url})
            assert 'name="password"' in bob.follow(left).text


@pytest.mark.parametrize("scopes", [[], ["offline_access"]])
def test_a_sign_out_needs_no_page_of_keycloaks(site, port, bob, scopes):
    realm = site.export() | {"revokeRefreshToken": True}
    for user in realm["users"]:
        user["realmRoles"] = [*user.get("realmRoles", []), "offline_access"]
    with site.running(port, realm, scopes=scopes):
        assert "/notes of bob" in bob.sign_in(f"{site.url}/notes", "bob").text
        left = bob.send("POST", f"{site.url}/auth/sign-out?next=/notes", {"Origin": site.url})
        assert left.headers["Location"] == f"{site.url}/notes"
        assert 'name="password"' in bob.follow(left).text
