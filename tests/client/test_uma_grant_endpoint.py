"""The UMA grant's parameters and errors, over plain HTTP. The differential test compares its decisions."""

import base64
import json

import pytest

from tests.support.keycloak_versions import LATEST, V26_4
from tests.support.realm_client import INVALID_GRANT, TOKEN, UMA, claims_of, granted, held_by, refusal

JWT = {"claim_token_format": "urn:ietf:params:oauth:token-type:jwt"}
ID_TOKEN = {"claim_token_format": "http://openid.net/specs/openid-connect-core-1_0.html#IDToken"}


def pushing(claims):
    return JWT | {"claim_token": base64.b64encode(json.dumps(claims).encode()).decode()}


def ask(server, user="alice", **form):
    return server.post(TOKEN, bearer=server.token(user), **{"grant_type": UMA, "audience": "api"} | form)


class TestUmaGrant:
    def test_the_three_kinds_of_answer(self, server):
        expected = [{"rsid": server.resource_id("Album"), "rsname": "Album", "scopes": ["view"]}]
        tokens = ask(server, permission="Album#view,edit").json()
        rpt = claims_of(tokens["access_token"])

        assert (rpt["authorization"], rpt["aud"], tokens["upgraded"]) == (
            {"permissions": expected},
            "api",
            False,
        )
        assert ask(server, permission="Album#view,edit", response_mode="permissions").json() == expected
        assert ask(server, permission="Album#view,edit", response_mode="decision").json() == {"result": True}

    def test_names_can_be_left_out(self, server):
        form = {
            "permission": "Report",
            "response_mode": "permissions",
            "response_include_resource_name": False,
        }

        assert ask(server, **form).json() == [{"rsid": server.resource_id("Report")}]

    def test_an_earlier_rpt_is_upgraded(self, server):
        earlier = ask(server, permission="Report").json()["access_token"]
        tokens = ask(server, permission="Album#view", rpt=earlier).json()

        assert (tokens["upgraded"], held_by(tokens["access_token"]).keys()) == (True, {"Album", "Report"})

    def test_an_upgrade_needs_every_new_permission(self, server):
        earlier = ask(server, permission="Report").json()["access_token"]

        assert refusal(ask(server, permission=["Album#view", "Order"], rpt=earlier)) == (403, "access_denied")

    def test_a_limit_keeps_the_first_permissions(self, server):
        tokens = ask(server, permission=["Report", "Album"], response_permissions_limit=1).json()

        assert held_by(tokens["access_token"]) == {"Report": set()}

    def test_permissions_of_over_4000_characters_are_dropped_and_everything_is_decided(self, server):
        def answer(length):
            asked = ["Report", "x" * (length - len("Report"))]
            return granted(ask(server, permission=asked, response_mode="permissions").json()).keys()

        assert answer(4000) == {"Report"}
        assert answer(4001) == server.expects({LATEST: {"Report", "Album"}, V26_4: {"Report"}})

    def test_with_no_subject_the_service_account_is_decided(self, server):
        form = {"grant_type": UMA, "audience": "api", "response_mode": "permissions"}

        assert refusal(server.post(TOKEN, **form)) == (403, "access_denied")
        assert granted(server.post(TOKEN, **form, **pushing({"org": ["acme"]})).json()) == {"Order": set()}

    def test_an_id_token_can_name_the_subject(self, server):
        form = {"grant_type": UMA, "audience": "api", "response_mode": "permissions", **ID_TOKEN}
        ours, theirs = (
            server.sign_in("bob", client, scope="openid")["id_token"] for client in ("api", "web")
        )

        assert granted(server.post(TOKEN, **form, claim_token=ours).json())["Album"] == {"view", "edit"}
        assert refusal(server.post(TOKEN, **form, claim_token=theirs)) == server.expects(
            {LATEST: (400, "invalid_claim_token"), V26_4: (200, None)}
        )

    def test_a_ticket_can_be_used_again(self, server):
        wanted = [{"resource_id": server.resource_id("Album"), "resource_scopes": ["edit"]}]
        ticket = server.protection("POST", "permission", json=wanted).json()["ticket"]

        assert [ask(server, user, ticket=ticket).status_code for user in ("bob", "bob", "alice")] == [
            200,
            200,
            403,
        ]

    def test_a_denial(self, server):
        response = ask(server, "carol", permission="Report")

        assert response.status_code == 403
        assert response.json() == {"error": "access_denied", "error_description": "not_authorized"}

    @pytest.mark.parametrize(
        ("form", "expected"),
        [
            ({"audience": [], "permission": "Report"}, (400, "invalid_request")),
            ({"audience": "unknown"}, (400, "invalid_request")),
            ({"audience": "plain"}, (400, "invalid_request")),
            ({"permission": "Nothing"}, (400, "invalid_resource")),
            ({"permission": "Album#print"}, (400, "invalid_resource")),
            ({"permission": "Album#nothing"}, (400, "invalid_scope")),
            ({"permission": "/nothing", "permission_resource_format": "uri"}, (400, "invalid_resource")),
            ({"response_mode": "unknown"}, (400, "invalid_request")),
            ({"ticket": "forged"}, (403, "invalid_ticket")),
            ({"rpt": "forged"}, (403, "invalid_rpt")),
            ({"claim_token": "e30=", "claim_token_format": "unknown"}, (400, "invalid_request")),
            (JWT | {"claim_token": "not base64 JSON"}, (400, "invalid_request")),
            (pushing({"org": "not a list"}), (500, "server_error")),
        ],
        ids=lambda value: str(value)[:60],
    )
    def test_refusals(self, server, form, expected):
        assert refusal(ask(server, **form)) == expected

    def test_a_dead_token_and_a_wrong_secret_differ_only_in_status(self, server):
        form = {"grant_type": UMA, "audience": "api", "subject_token": server.dead_token("alice")}

        assert refusal(server.post(TOKEN, **form)) == (400, "unauthorized_client")
        assert refusal(server.post(TOKEN, **form, client_secret="wrong")) == (401, "unauthorized_client")
        assert refusal(server.post(TOKEN, bearer=form["subject_token"], **form)) == server.expects(
            INVALID_GRANT
        )
