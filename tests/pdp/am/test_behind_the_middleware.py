"""Alice's medical records, behind the middleware."""

import pytest
from werkzeug.test import Client
from werkzeug.wrappers import Response

from pep_middleware.wsgi import PolicyEnforcerMiddleware
from tests.pdp.am.clinic import RECORDS, SERVER, Am, clinic_realm, expiring

READ, WRITE, NOTHING = [200, 403], [200, 200], [403, 403]


@pytest.fixture
def pdp_realm():
    return clinic_realm()


def test_share_share_on_withdraw_restore_expire(pdp):
    methods = [{"method": "GET", "scopes": ["view"]}, {"method": "POST", "scopes": ["comment"]}]
    config = {
        "realm": "alpha",
        "auth-server-url": "http://localhost:8080",
        "resource": SERVER,
        "credentials": {"secret": "any"},
        "policy-enforcer": {"paths": [{"path": "/records", "methods": methods}]},
    }
    app, am = (
        Client(PolicyEnforcerMiddleware(Response("records"), config=config)),
        Am(transport=pdp.transport),
    )
    # The same tokens throughout, so that a remembered grant would show.
    headers = {name: pdp.headers(name) for name in ("bob", "surgery")}

    def access():
        return [
            [app.open("/records", method=method, headers=sent).status_code for method in ("GET", "POST")]
            for sent in headers.values()
        ]

    assert access() == [NOTHING, NOTHING]
    am.share("alice", RECORDS, bob="view comment").raise_for_status()
    assert access() == [WRITE, NOTHING]
    am.share("bob", RECORDS, surgery="view comment").raise_for_status()
    assert access() == [WRITE, WRITE]

    am.policy("alice", "DELETE", RECORDS).raise_for_status()
    assert access() == [NOTHING, NOTHING]
    assert am.policy("bob", "GET", RECORDS).status_code == 200
    assert am.policy("alice", "GET", RECORDS).status_code == 404

    am.share("alice", RECORDS, bob="view").raise_for_status()
    assert access() == [READ, READ]
    am.share("alice", RECORDS, bob="view comment").raise_for_status()
    am.restrict("alice", RECORDS, "bob", condition=expiring(int(pdp.now()) + 120)).raise_for_status()
    assert access() == [WRITE, WRITE]
    pdp.advance(120)
    assert access() == [NOTHING, NOTHING]
