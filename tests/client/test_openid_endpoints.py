"""Discovery, keys, the OAuth grants, introspection and logout, over plain HTTP."""

import uuid
from urllib.parse import quote_plus

import jwt
import pytest

from tests.support.client_realm import SECRET, private_key
from tests.support.keycloak_versions import LATEST, V22, V25, V26_4
from tests.support.realm_client import INVALID_GRANT, TOKEN, UMA, claims_of, refusal

OIDC = "/protocol/openid-connect"
ACCESS_TOKEN = "urn:ietf:params:oauth:token-type:access_token"
EXCHANGE = {
    "grant_type": "urn:ietf:params:oauth:grant-type:token-exchange",
    "subject_token_type": ACCESS_TOKEN,
}
ALICE = {"grant_type": "password", "username": "alice", "password": "alice"}
SERVICE = {"grant_type": "client_credentials"}


def without_none(members):
    return {key: value for key, value in members.items() if value is not None}


class TestDiscovery:
    @pytest.mark.parametrize("document", ["openid-configuration", "uma2-configuration"])
    def test_the_endpoints_are_named(self, server, document):
        found = server.http.get(f"/.well-known/{document}").json()
        paths = {
            "issuer": "",
            "authorization_endpoint": f"{OIDC}/auth",
            "token_endpoint": TOKEN,
            "introspection_endpoint": f"{TOKEN}/introspect",
            "end_session_endpoint": f"{OIDC}/logout",
            "jwks_uri": f"{OIDC}/certs",
        }
        if document == "uma2-configuration":
            paths["resource_registration_endpoint"] = "/authz/protection/resource_set"
            paths["permission_endpoint"] = "/authz/protection/permission"
            paths["policy_endpoint"] = "/authz/protection/uma-policy"

        assert {key: found[key] for key in paths} == {
            key: server.issuer + path for key, path in paths.items()
        }
        assert {"password", "client_credentials", "refresh_token"} <= set(found["grant_types_supported"])
        assert (UMA in found["grant_types_supported"]) == (server.version > V25)

    def test_the_published_key_verifies_tokens(self, server):
        keys = server.http.get(f"{OIDC}/certs").json()["keys"]
        by_use = {key["use"]: key for key in keys}
        token = server.token("alice", "web")

        assert sorted(key["use"] for key in keys) == ["enc", "sig"]
        assert jwt.get_unverified_header(token) == {"alg": "RS256", "typ": "JWT", "kid": by_use["sig"]["kid"]}
        key = jwt.PyJWK(by_use["sig"]).key
        assert (
            jwt.decode(token, key, ["RS256"], audience="api", issuer=server.issuer, leeway=60)["azp"] == "web"
        )

    def test_the_realm_itself_gives_its_public_key(self, server):
        found = server.http.get(server.issuer).json()
        key = f"-----BEGIN PUBLIC KEY-----\n{found['public_key']}\n-----END PUBLIC KEY-----"

        assert (found["realm"], found["token-service"]) == (server.realm, server.issuer + OIDC)
        assert jwt.api_jws.decode(server.token("alice"), key, ["RS256"])

    def test_what_is_not_there(self, server):
        other_realm = server.http.get(f"{server.url}/realms/no-such-realm/.well-known/uma2-configuration")

        assert refusal(other_realm) == (404, "Realm does not exist")
        assert server.http.get("/nothing").status_code == 404
        status, error = refusal(server.http.get(TOKEN))
        assert status == 405
        assert error == server.expects(
            {
                LATEST: "HTTP 405 Method Not Allowed",
                V22: "RESTEASY003650: No resource method found for GET, return 405 with Allow header",
            }
        )


class TestSigningIn:
    def test_the_answer_to_a_password(self, server):
        response = server.post(TOKEN, **ALICE, scope="openid")
        tokens = response.json()
        kinds = {key: claims_of(value)["typ"] for key, value in tokens.items() if key.endswith("_token")}

        assert response.headers["cache-control"] == "no-store"
        assert kinds == {"access_token": "Bearer", "refresh_token": "Refresh", "id_token": "ID"}
        assert (tokens["token_type"], set(tokens["scope"].split())) == (
            "Bearer",
            {"openid", "email", "profile"},
        )
        assert tokens["session_state"] == claims_of(tokens["access_token"])["sid"]

    def test_an_email_address_serves_as_the_name(self, server):
        assert server.post(TOKEN, **ALICE | {"username": "Alice@example.org"}).status_code == 200

    @pytest.mark.parametrize(
        ("client", "form", "expected"),
        [
            ("api", {}, (400, "invalid_request")),
            ("api", {"grant_type": "unknown"}, (400, "unsupported_grant_type")),
            ("api", ALICE | {"password": "wrong"}, INVALID_GRANT),
            ("api", ALICE | {"username": "disabled", "password": "disabled"}, (400, "invalid_grant")),
            ("api", {"grant_type": "password"}, (401, "invalid_request")),
            ("api", ALICE | {"scope": "unknown"}, (400, "invalid_scope")),
            ("api", ALICE | {"scope": ["email", "profile"]}, (400, "invalid_request")),
            ("no-account", ALICE, (400, "unauthorized_client")),
            ("no-account", SERVICE, (401, "unauthorized_client")),
            ("web", SERVICE, (401, "unauthorized_client")),
            ("unknown", SERVICE, (401, "invalid_client")),
            ("api", SERVICE | {"client_secret": "wrong"}, (401, "unauthorized_client")),
            ("api", SERVICE | {"client_secret": ""}, (401, "unauthorized_client")),
            (
                "by-key",
                SERVICE,
                {
                    LATEST: (400, "invalid_client"),
                    V26_4: (400, "unauthorized_client"),
                    V25: (400, "invalid_client"),
                },
            ),
            ("api", {"grant_type": "refresh_token"}, (400, "invalid_request")),
            ("api", {"grant_type": "refresh_token", "refresh_token": "broken"}, (400, "invalid_grant")),
        ],
    )
    def test_refusals(self, server, client, form, expected):
        assert refusal(server.post(TOKEN, client, **form)) == server.expects(expected)

    def test_the_secret_may_come_in_a_basic_header(self, server):
        assert server.http.post(TOKEN, data=SERVICE, auth=("api", quote_plus(SECRET))).status_code == 200
        assert refusal(server.http.post(TOKEN, data=SERVICE, auth=("api", "x"))) == (
            401,
            "unauthorized_client",
        )
        assert refusal(server.http.post(TOKEN, data=SERVICE)) == (401, "invalid_client")

    def test_an_expired_token_is_refused_everywhere(self, server):
        token = server.sign_in("alice", "brief")["access_token"]
        server.wait(2.1)

        as_bearer = server.post(TOKEN, bearer=token, grant_type=UMA, audience="api")
        assert refusal(as_bearer) == server.expects(INVALID_GRANT)
        assert refusal(server.protection("GET", "resource_set", token)) == (403, "invalid_bearer_token")
        assert server.post(f"{TOKEN}/introspect", token=token).json() == {"active": False}


class TestSignedJwt:
    @staticmethod
    def assertion(server, **changes):
        now = int(server.now())
        claims = {"iss": "by-key", "sub": "by-key", "aud": server.issuer, "jti": str(uuid.uuid4())}
        times = {name: now + changes.pop(name, usual) for name, usual in {"iat": 0, "exp": 60}.items()}
        return {
            "client_assertion_type": "urn:ietf:params:oauth:client-assertion-type:jwt-bearer",
            "client_assertion": jwt.encode(without_none(claims | times | changes), private_key(), "RS256"),
        }

    @pytest.mark.parametrize("path", ["", TOKEN])
    def test_an_assertion_works_once(self, server, path):
        form = SERVICE | self.assertion(server, aud=server.issuer + path)

        assert claims_of(server.http.post(TOKEN, data=form).json()["access_token"])["azp"] == "by-key"
        assert refusal(server.http.post(TOKEN, data=form)) == (400, "invalid_client")

    @pytest.mark.parametrize(
        ("changes", "status"),
        [
            ({"aud": "elsewhere"}, 400),
            ({"iat": -300, "exp": -240}, 400),
            ({"jti": None}, 400),
            ({"iss": "api"}, 401),
            ({"iss": "api", "sub": "api"}, {LATEST: 401, V25: 400}),
            ({"iss": "unknown", "sub": "unknown"}, 401),
        ],
        ids=str,
    )
    def test_a_bad_assertion_is_refused(self, server, changes, status):
        response = server.http.post(TOKEN, data=SERVICE | self.assertion(server, **changes))

        assert refusal(response) == (server.expects(status), "invalid_client")

    def test_only_older_servers_take_an_assertion_that_was_made_long_ago(self, server):
        response = server.http.post(TOKEN, data=SERVICE | self.assertion(server, iat=-300))

        assert refusal(response) == server.expects({LATEST: (400, "invalid_client"), V25: (200, None)})


class TestTokenExchange:
    @pytest.fixture(autouse=True)
    def _where_it_exists(self, server):
        if server.version < (26, 2):
            pytest.skip("Standard token exchange came with Keycloak 26.2.")

    def test_a_public_clients_token_becomes_one_for_the_protection_api(self, server):
        answer = server.post(TOKEN, **EXCHANGE, subject_token=server.token("alice", "web")).json()
        claims = claims_of(answer["access_token"])

        assert (claims["azp"], claims["sub"]) == ("api", server.user_id("alice"))
        assert (answer["issued_token_type"], "refresh_token" in answer) == (ACCESS_TOKEN, False)
        assert server.protection("GET", "uma-policy", answer["access_token"]).json() == []

    @pytest.mark.parametrize(
        ("client", "user", "form", "expected"),
        [
            ("plain", "alice", {}, (400, "invalid_request")),
            ("api", "carol", {}, (403, "access_denied")),
            ("api", "alice", {"subject_token": "broken"}, (400, "invalid_request")),
            ("api", "alice", {"subject_token_type": None}, (400, "invalid_request")),
            ("api", "alice", {"audience": "unknown"}, (400, "invalid_client")),
            ("api", "alice", {"audience": "library"}, (400, "invalid_request")),
            ("api", "alice", {"requested_subject": "bob"}, (400, "invalid_request")),
        ],
    )
    def test_refusals(self, server, client, user, form, expected):
        form = without_none(EXCHANGE | {"subject_token": server.token(user, "web")} | form)

        assert refusal(server.post(TOKEN, client, **form)) == expected


class TestSessions:
    def test_introspection_describes_an_access_token(self, server):
        found = server.post(f"{TOKEN}/introspect", token=server.token("alice", "web")).json()
        expected = {"active": True, "username": "alice", "client_id": "web"}

        assert {key: found[key] for key in expected} == expected
        assert found.get("token_type") == server.expects({LATEST: "Bearer", V22: None})
        assert found["realm_access"] == {"roles": ["member"]}

    @pytest.mark.parametrize(
        ("client", "form", "expected"),
        [
            ("api", {}, (400, "invalid_request")),
            (
                "api",
                {"token": "x", "client_secret": "wrong"},
                {LATEST: (401, "invalid_client"), V26_4: (401, "invalid_request")},
            ),
            ("by-key", {"token": "x"}, {LATEST: (400, "invalid_client"), V26_4: (401, "invalid_request")}),
            ("web", {"token": "x"}, (403, "invalid_request")),
            ("api", {"token": "x", "token_type_hint": "unknown"}, (400, "invalid_request")),
        ],
    )
    def test_introspection_refusals(self, server, client, form, expected):
        assert refusal(server.post(f"{TOKEN}/introspect", client, **form)) == server.expects(expected)

    def test_a_logout_ends_one_session(self, server):
        ended, other = (server.sign_in("alice", "web", scope="openid") for _ in range(2))

        def statuses(tokens):
            refreshed = server.post(
                TOKEN, "web", grant_type="refresh_token", refresh_token=tokens["refresh_token"]
            )
            user_info = server.post(f"{OIDC}/userinfo", bearer=tokens["access_token"])
            active = server.post(f"{TOKEN}/introspect", token=tokens["access_token"]).json()["active"]
            return refreshed.status_code, user_info.status_code, active

        assert server.post(f"{OIDC}/logout", "web", refresh_token=ended["refresh_token"]).status_code == 204
        assert (statuses(ended), statuses(other)) == ((400, 401, False), (200, 200, True))

    def test_logout_refusals(self, server):
        theirs = server.sign_in("alice", "web")["refresh_token"]

        assert refusal(server.post(f"{OIDC}/logout", refresh_token=theirs)) == (400, "invalid_grant")
        assert refusal(server.post(f"{OIDC}/logout", refresh_token="broken")) == (400, "invalid_grant")
