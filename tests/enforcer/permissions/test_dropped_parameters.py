"""Some Keycloak releases drop any parameter of over 4,000 characters, and answer without it."""

from contextlib import nullcontext
from urllib.parse import urlencode

import httpx
import jwt
import pytest

from pep_middleware.client import AuthzClient, ServerUnavailableError
from tests.support.fake_keycloak import rule
from tests.support.sites import Wsgi


@pytest.fixture
def dropping(server):
    def drop(call):
        form = {name: values for name, values in call.form.items() if len("".join(values)) <= 4000}
        headers = {name: value for name, value in call.request.headers.items() if name != "content-length"}
        request = httpx.Request(
            "POST", call.request.url, headers=headers, content=urlencode(form, doseq=True)
        )
        return server.pdp.transport.handle_request(request)

    return lambda: server.scripts.update(decision=drop)


@pytest.fixture
def long_token(server):
    """Of a user who is refused, on a resource that the service account would be granted."""
    server.pdp.add_user("carol", roles=[f"role-{number:040}" for number in range(100)])
    server.api.set_policy("Not carol", "user", users=["carol"], logic="NEGATIVE")
    server.add("Reports", to=["Not carol"])
    token = server.token("carol")
    assert 4000 < len(token) < 20_000
    return token


@pytest.mark.parametrize(("claims", "status"), [(None, 403), ({"method": "{request.method}"}, 503)])
def test_the_service_account_is_never_decided_in_the_users_place(
    server, dropping, long_token, claims, status
):
    site = Wsgi(server.config(rule("/reports", "Reports", claims=claims)), server)
    assert site.get("/reports", long_token).status == 403
    dropping()
    server.advance(1)
    assert site.get("/reports", long_token).status == status


@pytest.mark.parametrize("claims", [None, {"method": "{request.method}"}])
def test_a_long_token_is_granted_what_its_user_is(server, long_token, claims):
    server.api.set_policy("carol", "user", users=["carol"])
    server.add("Own", to=["carol"])
    site = Wsgi(server.config(rule("/own", "Own", claims=claims)), server)
    assert site.get("/own", long_token).status == 200
    assert site.context.has_resource_permission("Own")


def test_the_service_accounts_denial_is_not_passed_off_as_the_users(server, dropping, long_token):
    server.api.set_policy("carol", "user", users=["carol"])
    server.add("Own", to=["carol"])
    site = Wsgi(server.config(rule("/own", "Own", claims={"method": "{request.method}"})), server)
    dropping()
    assert site.get("/own", long_token).status == 503


def test_a_server_is_asked_once_whether_it_reads_long_tokens(server, long_token):
    site = Wsgi(server.config(rule("/reports", "Reports", claims={"method": "{request.method}"})), server)
    for _ in range(3):
        assert site.get("/reports", long_token).status == 403
        server.advance(1)
    assert len(server.made("decision")) == 4


SERVICE_ACCOUNT = {"azp": "api", "sub": "service"}


@pytest.mark.parametrize(
    ("theirs", "subject_claims", "is_theirs"),
    [
        ({"azp": "web", "sub": "pairwise", "sid": "1"}, {"azp": "web", "sub": "carol", "sid": "1"}, True),
        ({"azp": "batch"}, {"azp": "batch", "sub": "its account"}, True),
        ({"azp": "api", "sid": "1"}, {"azp": "api", "sid": "1"}, True),
        ({"azp": "api", "session_state": "1"}, {"azp": "api", "session_state": "1"}, True),
        (SERVICE_ACCOUNT, SERVICE_ACCOUNT, True),
        ({"azp": "web", "sub": "service"}, SERVICE_ACCOUNT, False),
        ({"azp": "api", "sub": "carol"}, SERVICE_ACCOUNT, False),
        ({"azp": "api", "sid": "1"}, {"azp": "api", "sid": "2"}, False),
        ({"azp": "api"}, {"azp": "api"}, False),
        ({}, {}, False),
    ],
)
def test_an_rpt_counts_only_if_it_cannot_be_our_service_accounts(server, theirs, subject_claims, is_theirs):
    granted = {"authorization": {"permissions": [{"rsid": "7"}]}}
    server.answer("decision", 200, {"access_token": jwt.encode(subject_claims | granted, None, "none")})
    client, token = (
        AuthzClient(server.config(), pdp=server),
        jwt.encode(theirs | {"pad": "x" * 4000}, None, "none"),
    )
    with nullcontext() if is_theirs else pytest.raises(ServerUnavailableError, match="someone else"):
        assert client.entitlements(token, claims={"a": ["b"]})[0].resource_id == "7"


def test_a_grant_that_was_made_without_the_claims_does_not_count(server, dropping):
    server.add("Export", to=["bob"])
    site = Wsgi(
        server.config(rule("/export", "Export", claims={"note": "{request.parameter['note']}"})), server
    )
    assert site.get("/export?note=" + "x" * 3100, server.token("bob")).status == 200
    dropping()
    assert site.get("/export?note=" + "y" * 3100, server.token("bob")).status == 413


@pytest.mark.parametrize(("roles", "status"), [(100, 200), (400, 431)])
def test_a_long_rpt_is_never_the_bearer_because_keycloak_would_end_its_session(server, roles, status):
    server.pdp.add_user("carol", roles=[f"role-{number:040}" for number in range(roles)])
    server.api.set_policy("carol", "user", users=["carol"])
    for name in ("Held", "Wanted"):
        server.add(name, to=["carol"])
    site, rpt = (
        Wsgi(server.config(rule("/held", "Held"), rule("/wanted", "Wanted")), server),
        server.rpt("carol", "Held"),
    )
    assert [site.get(path, rpt).status for path in ("/held", "/wanted")] == [200, status]
    with pytest.raises(ValueError, match="rpt="):
        site.context.client.authorize(rpt)
    assert all("authorization" not in call.request.headers for call in server.made("decision"))
