"""Clients, tokens and servers that are set up in less usual ways, on real Keycloak."""

import itertools
import json
import os
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import httpx
import pytest

from pep_middleware.client import AuthzClient, CredentialsRefusedError
from pep_middleware.pdp import ReferencePDP
from tests.conformance.green_app import GEVENT
from tests.conformance.operations.redis_server import RedisServer
from tests.support.configs import bearer, outcome, protect
from tests.support.paths import ROOT
from tests.support.processes import accepts_connections, free_port, running
from tests.support.realms import FAST_PASSWORDS, mapper, user

REALM = "set-ups"
SECRET = "with+signs:that%41 need encoding, and long enough"
METHODS = ("client_secret_basic", "client_secret_post")
TOKEN_ENDPOINT = f"/realms/{REALM}/protocol/openid-connect/token"
PUSHING = {"claim-information-point": {"claims": {"method": "{request.method}"}}}


def padding(size):
    config = {"claim.name": "pad", "claim.value": "x" * size, "access.token.claim": "true"}
    return mapper("hardcoded-claim", config | {"lightweight.claim": "true"})


PAIRWISE = mapper("sha256-pairwise-sub", {"pairwiseSubAlgorithmSalt": "salt"})


def client(name, **keys):
    usual = {"secret": SECRET, "directAccessGrantsEnabled": True, "redirectUris": ["http://localhost/"]}
    return {"clientId": name, **usual, **keys}


def resource_server(name, **keys):
    """It admits alice and its own service account, but not bob."""
    policies = [
        {"name": "bob", "type": "user", "logic": "NEGATIVE", "config": {"users": '["bob"]'}},
        {
            "name": "May",
            "type": "resource",
            "config": {"resources": '["Report"]', "applyPolicies": '["bob"]'},
        },
    ]
    settings = {
        "allowRemoteResourceManagement": True,
        "resources": [{"name": "Report"}],
        "policies": policies,
    }
    switches = {"serviceAccountsEnabled": True, "authorizationServicesEnabled": True}
    return client(name, authorizationSettings=settings, **switches, **keys)


LIGHT = {"attributes": {"client.use.lightweight.access.token.enabled": "true"}, "webOrigins": ["http://spa"]}
EXPORT = {
    "realm": REALM,
    "enabled": True,
    "passwordPolicy": FAST_PASSWORDS,
    "users": [user("alice"), user("bob")],
    "clients": [
        resource_server("api"),
        resource_server("pairwise-api", protocolMappers=[PAIRWISE, padding(4000)]),
        resource_server("signing", clientAuthenticatorType="client-secret-jwt"),
        *(resource_server(m, attributes={"client.secret.authentication.allowed.method": m}) for m in METHODS),
        client("web", publicClient=True),
        client("long", publicClient=True, protocolMappers=[padding(4000)]),
        client("pairwise", publicClient=True, protocolMappers=[PAIRWISE, padding(4000)]),
        client("no-sub", publicClient=True, protocolMappers=[padding(4000)], **LIGHT),
        client("huge", publicClient=True, protocolMappers=[padding(16_000)]),
    ],
}


@pytest.fixture(scope="module", autouse=True)
def realm(keycloak):
    keycloak.import_realm(EXPORT)
    yield
    keycloak.delete_realm(REALM)


def config(url, resource="api"):
    connection = {"realm": REALM, "auth-server-url": url, "resource": resource}
    return connection | {"credentials": {"secret": SECRET}, "paths": [{"path": "/*", "name": "Report"}]}


def sign_in(url, name, through="web", verify=True):
    form = {"grant_type": "password", "username": name, "password": name}
    form |= {"client_id": through, "client_secret": SECRET}
    return httpx.post(url + TOKEN_ENDPOINT, data=form, verify=verify).json()["access_token"]


def statuses(app, url, through="web"):
    return [
        app.get("/", headers=bearer(sign_in(url, name, through))).status_code for name in ("alice", "bob")
    ]


@pytest.mark.parametrize("method", METHODS)
def test_a_client_that_allows_one_way_of_sending_its_secret(keycloak, method):
    settings = config(keycloak.url, method)
    assert statuses(protect(settings), keycloak.url) == [200, 403]
    rpt = AuthzClient(settings).authorize(sign_in(keycloak.url, "alice")).access_token
    assert AuthzClient(settings).introspect(rpt)
    with pytest.raises(CredentialsRefusedError, match="Invalid client credentials"):
        AuthzClient(settings | {"credentials": {"secret": "wrong"}}).obtain_token()


def test_the_reference_pdp_takes_a_secret_where_keycloak_does(keycloak):
    pdp = ReferencePDP(
        EXPORT | {"clients": [each for each in EXPORT["clients"] if each["clientId"] in ("api", *METHODS)]}
    )
    secrets = (None, "", "wrong", SECRET.replace("%", "%25").replace("+", "%2B"))

    def answers(http):
        for name, path, basic, posted in itertools.product(
            ("api", *METHODS), ("", "/introspect"), secrets, (*secrets[:3], SECRET)
        ):
            form = {"grant_type": "client_credentials", "token": "x", "client_id": name}
            form |= {} if posted is None else {"client_secret": posted}
            answer = http.post(
                TOKEN_ENDPOINT + path, data=form, auth=None if basic is None else (name, basic)
            )
            yield name, path, basic, posted, answer.status_code, answer.is_error and answer.json()

    with httpx.Client(base_url=keycloak.url) as real:
        assert list(answers(httpx.Client(transport=pdp.transport, base_url=keycloak.url))) == list(
            answers(real)
        )


@pytest.mark.every_keycloak
def test_a_signed_jwt_is_signed_anew_after_a_lost_answer(keycloak):
    posts = []

    class LosesEveryOtherAnswer(httpx.HTTPTransport):
        def handle_request(self, request):
            response = super().handle_request(request)
            if request.method == "POST":
                posts.append(response.status_code)
                if len(posts) % 2:
                    response.close()
                    raise httpx.ReadError("lost")
            return response

    settings = config(keycloak.url, "signing") | {"credentials": {"secret-jwt": {"secret": SECRET}}}
    with httpx.Client(transport=LosesEveryOtherAnswer()) as http:
        assert statuses(protect(settings, http_client=http), keycloak.url) == [200, 403]
    assert posts == [200, 200, 200, 200, 403, 403]


@pytest.mark.every_keycloak
@pytest.mark.parametrize(
    ("resource", "through"),
    [("api", "pairwise"), ("api", "no-sub"), ("pairwise-api", "long"), ("pairwise-api", "pairwise-api")],
)
def test_the_policy_decides_on_a_long_token_whatever_its_sub(keycloak, resource, through):
    assert len(sign_in(keycloak.url, "alice", through)) > 4000
    assert statuses(protect(config(keycloak.url, resource) | PUSHING), keycloak.url, through) == [200, 403]


def test_a_token_too_long_to_go_with_claims_is_named_as_the_cause(keycloak):
    token = sign_in(keycloak.url, "alice", "huge")
    assert outcome(protect(config(keycloak.url) | PUSHING).get("/", headers=bearer(token))) == (
        431,
        "token_too_large",
    )


def test_a_lightweight_token_is_named_as_the_cause_of_a_refused_origin(keycloak, caplog):
    caplog.set_level("INFO", "pep_middleware")
    headers = bearer(sign_in(keycloak.url, "alice", "no-sub")) | {"Origin": "http://spa"}
    response = protect(config(keycloak.url) | {"enable-cors": True}).get("/", headers=headers)
    assert outcome(response) == (403, "origin_not_allowed")
    assert "'Add to lightweight access token'" in caplog.text

    scopes = keycloak.admin("GET", f"{REALM}/client-scopes").json()
    (scope,) = [each for each in scopes if each["name"] == "web-origins"]
    (advised,) = scope["protocolMappers"]
    advised["config"]["lightweight.claim"] = "true"
    path = f"{REALM}/client-scopes/{scope['id']}/protocol-mappers/models/{advised['id']}"
    keycloak.admin("PUT", path, json=advised)
    headers |= bearer(sign_in(keycloak.url, "alice", "no-sub"))
    assert protect(config(keycloak.url) | {"enable-cors": True}).get("/", headers=headers).status_code == 200


@pytest.mark.parametrize(
    ("command", "trust"),
    [
        pytest.param(f"{GEVENT} --preload", "truststore", id="gevent, preloaded"),
        pytest.param(f"{GEVENT} --preload", "environment", id="gevent, preloaded, default authorities"),
        pytest.param(GEVENT, "truststore", id="gevent"),
        pytest.param("{app} {port}", "truststore", id="eventlet"),
        pytest.param("{app} {port}", "environment", id="eventlet, default authorities"),
    ],
)
def test_green_workers(keycloak, command, trust, tmp_path):
    """With one connection and a shared cache, greenlets wait for each other's locks."""
    url, certificates, port = keycloak.https_url, keycloak.certificates, free_port()
    authority = str(certificates.certificate("authority"))
    tokens = [sign_in(url, name, verify=certificates.ssl_context()) for name in ("alice", "bob") * 6]
    with closing(RedisServer(tmp_path)) as redis:
        redis.start()
        settings = config(url) | {"connection-pool-size": 1, "shared-cache": {"url": redis.url}}
        if trust == "truststore":
            identity = tmp_path / "client.pem"
            identity.write_bytes(
                certificates.key("client").read_bytes() + certificates.certificate("client").read_bytes()
            )
            settings |= {"truststore": authority, "client-keystore": str(identity)}
        with (
            running(
                [sys.executable, "-m", *command.format(port=port, app="tests.conformance.green_app").split()],
                log=tmp_path / "server.log",
                ready=lambda: accepts_connections(port),
                env=os.environ
                | {"CONFIG": json.dumps(settings)}
                | ({"SSL_CERT_FILE": authority} if trust == "environment" else {}),
                cwd=ROOT,
            ),
            httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=30) as http,
            ThreadPoolExecutor(len(tokens)) as pool,
        ):
            answers = list(pool.map(lambda token: http.get("/", headers=bearer(token)), tokens))
    log = (tmp_path / "server.log").read_text()
    assert [answer.status_code for answer in answers] == [200, 403] * 6, log
    assert "shared cache failed" not in log
