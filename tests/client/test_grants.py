"""The client's calls to the token endpoint."""

import pytest

from pep_middleware.client import AccessDeniedError, InvalidTokenError, KeycloakError
from tests.support.keycloak_versions import LATEST, V22, V26_4
from tests.support.realm_client import claims_of, granted, held_by


class TestTokens:
    def test_a_user_signs_in_and_refreshes(self, client):
        tokens = client.obtain_token("alice", "alice", scope="openid")
        renewed = client.refresh(tokens.refresh_token)

        assert tokens.expires_in in (1799, 1800)
        assert "openid" in claims_of(tokens.access_token)["scope"].split()
        assert renewed.access_token != tokens.access_token
        assert claims_of(renewed.access_token)["preferred_username"] == "alice"
        assert "eyJ" not in repr(tokens)

    def test_with_no_user_the_token_is_the_service_accounts(self, client):
        tokens = client.obtain_token()

        assert claims_of(tokens.access_token)["preferred_username"] == "service-account-api"
        assert tokens.refresh_token is None

    def test_a_password_with_no_user_does_not_get_the_service_accounts_token(self, client):
        with pytest.raises(ValueError, match="username"):
            client.obtain_token(None, "alice")

    def test_a_refused_sign_in_is_an_invalid_token(self, client):
        for user, password in [("alice", "wrong"), ("nobody", "x"), ("disabled", "disabled"), ("", "")]:
            with pytest.raises(InvalidTokenError) as caught:
                client.obtain_token(user, password)
            assert caught.value.error == "invalid_grant"

    def test_an_unknown_scope_is_a_plain_refusal(self, client):
        with pytest.raises(KeycloakError) as caught:
            client.obtain_token("alice", "alice", scope="unknown")

        assert (caught.type, caught.value.status, caught.value.error) == (KeycloakError, 400, "invalid_scope")

    def test_a_bad_refresh_token_is_an_invalid_token(self, client, server):
        ended, foreign = server.sign_in("alice"), server.sign_in("alice", "web")
        server.log_out(ended["refresh_token"])

        for token in ("broken", ended["refresh_token"], foreign["refresh_token"], server.token("alice")):
            with pytest.raises(InvalidTokenError):
                client.refresh(token)


class TestEntitlements:
    def test_everything_that_a_user_is_granted(self, client, server):
        permissions = client.entitlements(server.token("alice", "web"))

        assert granted(permissions) == {"Album": {"view"}, "Report": set()}
        assert server.resource_id("Album") in {permission.resource_id for permission in permissions}

    def test_only_the_granted_parts_come_back(self, client, server):
        asked = ["Album#view,edit", "Order"]

        assert granted(client.entitlements(server.token("alice"), asked)) == {"Album": {"view"}}
        assert granted(client.entitlements(server.token("bob"), asked)) == {"Album": {"view", "edit"}}
        assert client.entitlements(server.token("carol"), asked) == []

    def test_a_long_list_never_turns_into_a_question_about_everything(self, client, server):
        token, unknown = server.token("bob"), [f"{number} {'x' * 250}" for number in range(18)]
        asked = ["Album#view", *unknown, "y" * 5000, "Album#edit", "Order"]

        assert granted(client.entitlements(token, asked)) == {"Album": {"view", "edit"}}
        assert client.entitlements(token, ["Order"] * 900) == []
        for first in ("y" * 5000, "😀" * 2001):
            with pytest.raises(KeycloakError) as caught:
                client.entitlements(token, [first, "Report"])
            assert caught.value.error == "invalid_resource"

    def test_a_permission_must_name_something(self, client, server):
        for empty in ("", "#"):
            with pytest.raises(ValueError, match="a resource or a scope"):
                client.entitlements(server.token("bob"), [empty])

    def test_a_lone_string_is_one_permission(self, client, server):
        assert granted(client.entitlements(server.token("bob"), "#edit")) == {"Album": {"edit"}}

    def test_pushed_claims_reach_the_policies_even_for_a_public_clients_token(self, client, server):
        token = server.token("carol", "web")
        (permission,) = client.entitlements(token, ["Order"], claims={"org": "acme", "note": ["é>?", "~~~"]})

        assert permission.claims == {"org": {"acme"}, "note": {"é>?", "~~~"}}
        assert client.entitlements(token, ["Order"], claims={"org": ["other"]}) == []

    def test_long_claims_arrive_whole(self, client, server):
        note = "x" * server.expects({LATEST: 14_000, V26_4: 90_000, V22: 1_000_000})
        (permission,) = client.entitlements(server.token("alice"), ["Report"], claims={"note": [note]})

        assert permission.claims == {"note": {note}}

    def test_claims_must_be_strings(self, client, server):
        with pytest.raises(TypeError, match="string"):
            client.entitlements(server.token("alice"), claims={"amount": [5]})

    def test_claims_must_be_of_a_bounded_size(self, client, server):
        if server.version <= V22:
            pytest.skip("Keycloak 22 has no limit on one field of a form.")
        too_long = "x" * server.expects({LATEST: 16_000, V26_4: 100_000})
        with pytest.raises(KeycloakError) as caught:
            client.entitlements(server.token("alice"), claims={"note": [too_long]})

        assert caught.type.__name__ == "ClaimsTooLargeError"

    @pytest.mark.parametrize(
        ("asked", "code"), [("Nothing", "invalid_resource"), ("#nothing", "invalid_scope")]
    )
    def test_an_unknown_name_is_an_error_and_not_a_denial(self, client, server, asked, code):
        with pytest.raises(KeycloakError) as caught:
            client.entitlements(server.token("alice"), [asked])

        assert (caught.type, caught.value.status, caught.value.error) == (KeycloakError, 400, code)


class TestAuthorize:
    def test_an_rpt_for_everything_or_for_what_is_named(self, client, server):
        token = server.token("bob", "web")

        assert held_by(client.authorize(token).access_token) == {"Album": {"view", "edit"}, "Report": set()}
        assert held_by(client.authorize(token, ["Album#edit"]).access_token) == {"Album": {"edit"}}
        assert len(held_by(client.authorize(token, ["Report", "Album"], limit=1).access_token)) == 1

    def test_an_earlier_rpt_is_added(self, client, server):
        earlier = client.authorize(server.token("alice"), ["Report"]).access_token
        both = client.authorize(server.token("alice"), ["Album#view"], rpt=earlier).access_token

        assert held_by(both) == {"Album": {"view"}, "Report": set()}

    def test_an_rpt_for_another_resource_server(self, client, server):
        rpt = client.authorize(server.token("alice"), audience="by-key").access_token

        assert (claims_of(rpt)["aud"], held_by(rpt)) == ("by-key", {"Report": set()})

    def test_another_audience_that_is_no_resource_server_is_not_our_credentials_fault(self, client, server):
        with pytest.raises(KeycloakError) as caught:
            client.authorize(server.token("alice"), audience="plain")

        assert (caught.type, caught.value.status) == (KeycloakError, 400)

    def test_a_refreshed_rpt_keeps_its_permissions(self, client, server):
        tokens = client.authorize(server.token("carol"), ["Order"], claims={"org": ["acme"]})

        assert held_by(client.refresh(tokens.refresh_token).access_token) == {"Order": set()}

    def test_what_keycloak_would_ignore_is_refused(self, client, server):
        for name, value in {"permissions": ["Order"] * 900, "ticket": "x" * 4001, "rpt": "x" * 4001}.items():
            with pytest.raises(ValueError, match=f"{name} is over 4000"):
                client.authorize(server.token("alice"), **{name: value})

    def test_a_denial_raises(self, client, server):
        with pytest.raises(AccessDeniedError) as caught:
            client.authorize(server.token("alice"), ["Album#edit"])

        assert (caught.value.status, caught.value.error) == (403, "access_denied")

    def test_a_public_clients_token_may_not_push_claims(self, client, server):
        with pytest.raises(KeycloakError, match="Public clients") as caught:
            client.authorize(server.token("alice", "web"), ["Order"], claims={"org": ["acme"]})

        assert (caught.type, caught.value.status) == (KeycloakError, 403)

    def test_a_ticket_carries_resources_scopes_and_claims(self, client, server):
        wanted = {server.resource_id("Album"): ["view", "edit"], server.resource_id("Order"): []}
        ticket = client.create_ticket(wanted, claims={"org": ["acme"]})
        rpt = client.authorize(server.token("alice", "web"), ticket=ticket).access_token

        assert held_by(rpt) == {"Album": {"view"}, "Order": set()}

    def test_a_ticket_for_what_does_not_exist_is_refused(self, client, server):
        album = server.resource_id("Album")
        for wanted, code in [({"nothing": []}, "invalid_resource_id"), ({album: ["print"]}, "invalid_scope")]:
            with pytest.raises(KeycloakError) as caught:
                client.create_ticket(wanted)
            assert (caught.type, caught.value.status, caught.value.error) == (KeycloakError, 400, code)

    def test_a_forged_ticket_or_rpt_is_an_invalid_token(self, client, server):
        for forged in (
            {"ticket": "forged"},
            {"ticket": ""},
            {"rpt": server.token("alice")[:-8] + "AAAAAAAA"},
        ):
            with pytest.raises(InvalidTokenError):
                client.authorize(server.token("alice"), **forged)


class TestBadTokens:
    @pytest.mark.parametrize("method", ["entitlements", "authorize"])
    def test_anything_but_a_live_access_token_is_invalid(self, client, server, method):
        tokens = server.sign_in("alice", scope="openid")
        wrong_kinds = [tokens["refresh_token"], tokens["id_token"]]
        malformed = ["", " ", "broken", "two words", "line\nbreak", "é", "x" * 21_000]

        for token in (server.dead_token("alice"), *wrong_kinds, *malformed):
            with pytest.raises(InvalidTokenError) as caught:
                getattr(client, method)(token, ["Report"])
            assert "eyJ" not in str(caught.value)


class TestIntrospection:
    def test_an_rpt_is_active_and_lists_its_permissions(self, client, server):
        rpt = client.authorize(server.token("carol"), ["Order"], claims={"org": ["acme"]}).access_token
        answer = client.introspect(rpt)

        assert answer
        assert granted(answer.permissions) == {"Order": set()}
        assert answer.claims["exp"] == claims_of(rpt)["exp"]

    def test_scopes_are_listed(self, client, server):
        rpt = client.authorize(server.token("bob"), ["Album"]).access_token

        assert granted(client.introspect(rpt).permissions) == {"Album": {"view", "edit"}}

    def test_an_access_token_that_is_addressed_to_us_has_no_permissions(self, client, server):
        answer = client.introspect(server.token("alice", "web"))

        assert (answer.active, answer.permissions) == (True, ())

    def test_other_tokens_are_inactive(self, client, server):
        tokens = server.sign_in("alice")
        ended = client.authorize(tokens["access_token"]).access_token
        server.log_out(tokens["refresh_token"])

        for token in (ended, "broken", ""):
            assert not client.introspect(token)

    def test_only_older_servers_call_a_token_for_others_active(self, client, server):
        answer = client.introspect(server.token("carol", "web"))

        assert (answer.active, answer.permissions) == (server.version <= V26_4, ())
