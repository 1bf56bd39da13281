"""Clients that others wrote work against `pep-middleware serve`. Each test passes on real Keycloak too."""

import re
from contextlib import closing

import httpx
import pytest
from keycloak import KeycloakOpenID, KeycloakOpenIDConnection, KeycloakUMA
from keycloak.exceptions import KeycloakGetError
from keycloak.uma_permissions import UMAPermission

from tests.support.client_realm import SECRET, realm
from tests.support.processes import serving_realms
from tests.support.realm_client import TOKEN, UMA, ServerUnderTest, granted

REALM = "other-clients"


@pytest.fixture(scope="module", params=["serve", "keycloak"])
def server(request, tmp_path_factory):
    export = realm(REALM, books=0)
    if request.param == "keycloak":
        keycloak = request.getfixturevalue("keycloak")
        keycloak.import_realm(export)
        with closing(ServerUnderTest(keycloak.url, REALM)) as server:
            yield server
        keycloak.delete_realm(REALM)
        return
    with (
        serving_realms(tmp_path_factory.mktemp("serve"), export) as url,
        closing(ServerUnderTest(url, REALM)) as server,
    ):
        yield server


class TestPythonKeycloak:
    @pytest.fixture
    def openid(self, server):
        return KeycloakOpenID(server.url, REALM, "api", SECRET)

    @staticmethod
    def uma(server, **user):
        client = {"realm_name": REALM, "client_id": "api", "client_secret_key": SECRET}
        return KeycloakUMA(KeycloakOpenIDConnection(server.url, **client, **user))

    def test_a_session(self, openid):
        tokens = openid.refresh_token(openid.token("alice", "alice")["refresh_token"])

        assert openid.decode_token(tokens["access_token"])["preferred_username"] == "alice"
        assert openid.userinfo(tokens["access_token"])["email"] == "alice@example.org"
        assert openid.public_key().startswith("MII")

    def test_a_logout(self, server, openid):
        tokens = server.sign_in("alice")
        rpt = server.post(TOKEN, bearer=tokens["access_token"], grant_type=UMA, audience="api").json()

        assert openid.introspect(rpt["access_token"])["active"]
        openid.logout(tokens["refresh_token"])
        assert not openid.introspect(rpt["access_token"])["active"]

    def test_permissions(self, server, openid):
        alice, bob, carol = (openid.token(user, user)["access_token"] for user in ("alice", "bob", "carol"))
        uma, edit = self.uma(server), [UMAPermission(resource="Album", scope="edit")]

        assert granted(openid.uma_permissions(alice)) == {"Album": {"view"}, "Report": set()}
        assert openid.has_uma_access(bob, {"Album": ["view", "edit"]}).is_authorized
        assert openid.has_uma_access(alice, {"Album": ["view", "edit"]}).missing_permissions == {"Album#edit"}
        assert not openid.has_uma_access(carol, "Report").is_authorized
        assert (uma.permissions_check(bob, edit), uma.permissions_check(alice, edit)) == (True, False)

    def test_a_ticket(self, server):
        ticket = self.uma(server).permission_ticket_create([UMAPermission(resource="Report")])["ticket"]
        answers = [
            server.post(TOKEN, bearer=server.token(user), grant_type=UMA, ticket=ticket)
            for user in ("alice", "carol")
        ]

        assert [answer.status_code for answer in answers] == [200, 403]

    def test_resources(self, server):
        uma = self.uma(server)
        photo = uma.resource_set_create({"name": "Photo", "uris": ["/photos/*"], "scopes": ["view"]})["_id"]
        uma.resource_set_update(photo, {"name": "Photo", "uris": ["/pictures/*"], "type": "urn:photo"})

        assert uma.resource_set_read(photo)["uris"] == ["/pictures/*"]
        assert uma.resource_set_list_ids(resource_type="urn:photo") == [photo]
        assert uma.resource_set_list_ids(uri="/pictures/7", matchingUri=True) == [photo]
        assert [each["name"] for each in uma.resource_set_list()][-2:] == ["Photo", "Report"]
        uma.resource_set_delete(photo)
        with pytest.raises(KeycloakGetError, match="404"):
            uma.resource_set_read(photo)

    def test_an_owners_policies(self, server):
        uma = self.uma(server, username="alice", password="alice")
        diary = uma.resource_set_create({"name": "Diary", "ownerManagedAccess": True, "scopes": ["read"]})[
            "_id"
        ]

        def readers():
            wanted = [UMAPermission(resource=diary, scope="read")]
            return [user for user in ("bob", "carol") if uma.permissions_check(server.token(user), wanted)]

        policy = uma.policy_resource_create(diary, {"name": "Friends", "scopes": ["read"], "users": ["bob"]})
        assert readers() == ["bob"]
        uma.policy_update(policy["id"], policy | {"users": ["carol"]})
        assert readers() == ["carol"]
        assert [each["id"] for each in uma.policy_query(resource=diary)] == [policy["id"]]
        uma.policy_delete(policy["id"])
        assert (readers(), uma.policy_query(resource=diary)) == ([], [])
        uma.resource_set_delete(diary)


class TestJavaEnforcer:
    METHODS = ({"method": "GET", "scopes": ["view"]}, {"method": "POST", "scopes": ["edit"]})
    ALBUM = {"name": "Album", "path": "/albums/{id}", "methods": METHODS}  # noqa: RUF012

    @pytest.fixture
    def start(self, server, java_enforcer):
        def start_with(enforcer, client_id="api", **members):
            config = server.config(client_id, **members)
            del config["socket-timeout-millis"]
            url = java_enforcer(config | {"policy-enforcer": enforcer})

            def send(token, line):
                method, path = line.split()
                headers = {"Authorization": f"Bearer {token}"}
                return httpx.request(method, url + path, headers=headers, timeout=120, trust_env=False)

            return send

        return start_with

    def test_configured_paths_with_scopes_and_claims(self, server, start):
        claims = {"claim-information-point": {"claims": {"org": "{request.parameter['org']}"}}}
        send = start({"paths": [self.ALBUM, {"path": "/reports"}, {"path": "/orders"} | claims]})
        expected = {
            ("alice", "GET /albums/7"): 200,
            ("alice", "POST /albums/7"): 403,
            ("bob", "POST /albums/7"): 200,
            ("alice", "GET /reports"): 200,
            ("carol", "GET /reports"): 403,
            ("carol", "GET /orders?org=acme"): 200,
            ("carol", "GET /orders?org=other"): 403,
            ("bob", "GET /elsewhere"): 403,
        }

        assert {row: send(server.token(row[0], "web"), row[1]).status_code for row in expected} == expected
        assert send(server.dead_token("alice"), "GET /reports").status_code == 403

    @pytest.mark.parametrize("lazily", [False, True])
    def test_paths_from_the_server_with_a_signed_jwt(self, server, start, lazily):
        send = start(
            {"lazy-load-paths": lazily}, "by-secret-jwt", credentials={"secret-jwt": {"secret": SECRET}}
        )
        rows = [("alice", "GET /reports"), ("carol", "GET /reports"), ("alice", "GET /elsewhere")]

        assert [send(server.token(user, "web"), line).status_code for user, line in rows] == [200, 403, 403]

    def test_a_ticket_is_traded_for_an_rpt(self, server, start):
        send, bob = start({"user-managed-access": {}, "paths": [self.ALBUM]}), server.token("bob", "web")
        challenge = send(bob, "POST /albums/7")
        stated = dict(re.findall(r'(\w+)="(.*?)"', challenge.headers["www-authenticate"]))
        rpt = server.post(TOKEN, bearer=bob, grant_type=UMA, ticket=stated["ticket"]).json()["access_token"]

        assert (challenge.status_code, stated["as_uri"]) == (401, server.issuer)
        assert (send(rpt, "POST /albums/7").status_code, send(rpt, "GET /albums/7").status_code) == (200, 401)
