"""Apps that were built at import, with only `config=`, and that keep their caches from test to test."""

import django.test
import django_app  # noqa: F401
import fastapi_app
import flask_app
import pytest
from fastapi.testclient import TestClient

from pep_middleware.client import AuthzClient, Resource

CLIENTS = {
    "flask": flask_app.app.test_client(),
    "django": django.test.Client(),
    "fastapi": TestClient(fastapi_app.app),
}


@pytest.fixture(params=CLIENTS)
def status(request):
    client = CLIENTS[request.param]
    return lambda headers, path="/albums", method="get": (
        getattr(client, method)(path, headers=headers).status_code
    )


def test_the_realms_policies_decide(pdp, status):
    assert status({}) == 401
    assert status(pdp.headers("alice")) == 200
    assert status(pdp.headers("alice"), method="post") == 403
    assert status(pdp.headers("bob"), method="post") == 200


def test_a_changed_policy_counts_at_once(pdp, status):
    alice = pdp.headers("alice")
    assert status(alice) == 200
    pdp.resource_server().set_policy("Members", "role", roles=["editor"])
    assert status(alice) == 403
    pdp.reset()
    assert status(pdp.headers("alice")) == 200


def test_a_changed_resource_counts_at_once(pdp, status):
    alice, server = pdp.headers("alice"), pdp.resource_server()
    assert status(alice, "/prints") == 403
    server.set_resource("Print", uris=["/prints"], scopes=["GET"])
    assert status(alice, "/prints") == 200
    server.remove_resource("Print")
    assert status(alice, "/prints") == 403


def test_a_change_through_another_client_counts_at_once(pdp, status):
    alice = pdp.headers("alice")
    assert status(alice, "/prints") == 403
    AuthzClient("keycloak.json").create_resource(Resource("Print", uris=["/prints"], scopes=["GET"]))
    assert status(alice, "/prints") == 200


def test_a_logout_counts_at_once(pdp, status):
    alice = pdp.headers("alice")
    assert status(alice) == 200
    pdp.logout("alice")
    assert status(alice) == 401


def test_the_clock_moves_for_the_app_too(pdp, status):
    rpt = pdp.headers("alice", "Album#GET")
    assert status(rpt) == 200
    pdp.advance(3600)
    assert (status(rpt), status(pdp.headers("alice"))) == (401, 200)


def test_setting_the_clock_back_prolongs_no_grant(pdp, status):
    alice = pdp.headers("alice")
    assert status(alice) == 200
    pdp.advance(-3600)
    assert status(alice) == 401


def test_keys_rotate(pdp, status):
    old = pdp.headers("alice", "Album#GET")
    assert status(old) == 200
    pdp.rotate_keys()
    assert (status(pdp.headers("alice")), status(old)) == (200, 200)
    pdp.rotate_keys(keep_old=False)
    assert (status(old), status(pdp.headers("alice"))) == (401, 200)


def test_an_outage_finds_the_caches_as_they_were(pdp, status):
    alice, rpt = pdp.headers("alice"), pdp.headers("bob", "Album#GET")
    assert status(alice) == 200
    with pdp.outage():
        pdp.advance(60)
        assert (status(alice), status(rpt)) == (503, 200)
    assert status(alice) == 200


@pytest.fixture(scope="module")
def earlier_headers():
    return []


@pytest.mark.parametrize("again", [False, True])
def test_nothing_is_left_from_an_earlier_test(pdp, status, earlier_headers, again):
    assert not pdp.evaluations
    assert [status(headers) for headers in earlier_headers[-1:]] in ([], [401])
    assert bool(earlier_headers) or not again
    pdp.add_user("carol", roles=["member"])
    earlier_headers.append(pdp.headers("carol"))
    assert status(earlier_headers[-1]) == 200


def test_without_the_fixture_the_app_asks_its_own_server_again(status, earlier_headers):
    assert status(earlier_headers[-1]) == 503


def test_the_app_is_ready_and_stays_so_in_an_outage(pdp, status):
    assert status({}, "/ready") == 200
    with pdp.outage():
        pdp.advance(60)
        assert status({}, "/ready") == 200


def test_with_admit_all_the_middleware_still_answers_a_probe(admit_all):
    assert CLIENTS["flask"].get("/ready").json == {"ready": True, "waiting_for": [], "degraded": []}
