"""The client's calls for owners: shares, requests for access, and policies."""

from dataclasses import replace

import pytest

from pep_middleware.client import AccessDeniedError, InvalidTokenError, KeycloakError, Resource, UmaPolicy
from tests.support.keycloak_versions import LATEST, V26_4


@pytest.fixture
def scopes_of(client, server, diary):
    def ask(user, through="api"):
        permissions = client.entitlements(server.token(user, through), [diary])
        return {scope for permission in permissions for scope in permission.scopes}

    return ask


class TestShares:
    def test_a_share_grants_one_scope_until_it_is_revoked(self, client, server, diary, scopes_of):
        alice = server.token("alice")
        share = client.create_share(diary, "carol", "read", token=alice)

        assert (share.resource_id, share.granted) == (diary, True)
        assert (share.owner_id, share.requester_id) == (server.user_id("alice"), server.user_id("carol"))
        assert (scopes_of("carol"), scopes_of("bob")) == ({"read"}, set())
        client.delete_share(share.id, token=alice)
        assert scopes_of("carol") == set()
        assert client.find_shares(resource_id=diary) == []

    @pytest.mark.parametrize("approver", ["alice", None])
    def test_a_request_waits_for_approval(self, client, server, diary, name, scopes_of, approver):
        token = approver and server.token(approver)
        with pytest.raises(AccessDeniedError, match="request_submitted"):
            client.authorize(server.token("carol", "web"), ticket=client.create_ticket({diary: ["write"]}))
        (request,) = client.find_shares(granted=False, token=token)

        assert (request.owner_name, request.requester_name) == ("alice", "carol")
        assert (request.resource_name, request.scope, request.granted) == (name, "write", False)
        assert scopes_of("carol") == set()
        client.approve_share(request, token=token)
        assert scopes_of("carol") == {"write"}
        assert client.find_shares(granted=True) == [replace(request, granted=True)]

    def test_no_request_is_made_unless_wanted(self, client, server, diary):
        ticket = client.create_ticket({diary: ["read"]})
        with pytest.raises(AccessDeniedError):
            client.authorize(server.token("carol"), ticket=ticket, submit_request=False)

        assert client.find_shares(resource_id=diary) == []

    def test_each_filter(self, client, server, diary):
        alice = server.token("alice")
        reads = client.create_share(diary, "bob", "read", token=alice).id
        waits = client.create_share(diary, "carol", "write", token=alice, granted=False).id

        def found(**filters):
            return {share.id for share in client.find_shares(**filters)}

        assert found() == found(resource_id=diary) == found(owner="alice") == {reads, waits}
        assert found(scope="read") == found(requester="bob") == found(granted=True) == {reads}
        assert found(requester=server.user_id("carol")) == found(granted=False) == {waits}
        assert found(token=server.token("bob")) == server.expects({LATEST: {reads}, V26_4: {reads, waits}})
        assert found(owner="bob") == found(resource_id="nothing") == found(scope="nothing") == set()
        assert found(limit=1) | found(first=1) == {reads, waits}

    def test_the_list_goes_past_the_servers_default_page(self, client, server, name):
        alice, scopes = server.token("alice"), [f"page {number}" for number in range(101)]
        book = client.create_resource(Resource(name, scopes=scopes, owner_managed_access=True), token=alice)
        with pytest.raises(AccessDeniedError):
            client.authorize(server.token("carol"), ticket=client.create_ticket({book.id: scopes}))

        assert sorted(share.scope for share in client.find_shares(resource_id=book.id)) == sorted(scopes)

    def test_only_the_owner_shares_or_approves(self, client, server, diary, scopes_of):
        bob = server.token("bob")
        request = client.create_share(diary, "bob", "read", token=server.token("alice"), granted=False)

        with pytest.raises(AccessDeniedError):
            client.create_share(diary, "bob", "write", token=bob)
        with pytest.raises(AccessDeniedError):
            client.approve_share(request, token=bob)
        assert scopes_of("bob") == set()

    def test_a_bad_share_is_refused_with_the_servers_code(self, client, server, diary):
        alice = server.token("alice")
        client.create_share(diary, "bob", "read", token=alice)
        for arguments, code in [
            ((diary, "bob", "read"), "invalid_permission"),
            ((diary, "nobody", "read"), "invalid_permission"),
            ((diary, "bob", "nothing"), "invalid_scope"),
            (("nothing", "bob", "read"), "invalid_resource_id"),
        ]:
            with pytest.raises(KeycloakError) as caught:
                client.create_share(*arguments, token=alice)
            assert (caught.type, caught.value.status, caught.value.error) == (KeycloakError, 400, code)


class TestPolicies:
    def test_every_member_comes_back(self, client, server, diary, name):
        alice = server.token("alice")
        policy = UmaPolicy(
            name,
            scopes=("read",),
            users=("bob", "carol"),
            roles=("editor",),
            groups=("/staff",),
            clients=("web",),
            description="For friends",
            decision_strategy="AFFIRMATIVE",
        )
        created = client.create_policy(diary, policy, token=alice)

        assert created == replace(policy, id=created.id)
        assert client.find_policies(token=alice) == [created]

    def test_a_policy_grants_as_it_is_changed_and_until_it_is_deleted(
        self, client, server, diary, name, scopes_of
    ):
        alice = server.token("alice")
        policy = client.create_policy(diary, UmaPolicy(name, scopes=["read"], users=["bob"]), token=alice)
        assert (scopes_of("bob"), scopes_of("carol")) == ({"read"}, set())

        changed = replace(policy, scopes=("write",), users=("carol",))
        client.update_policy(changed, token=alice)
        assert (scopes_of("bob"), scopes_of("carol")) == (set(), {"write"})
        assert client.find_policies(token=alice) == [changed]

        client.delete_policy(policy.id, token=alice)
        assert scopes_of("carol") == set()
        assert client.find_policies(token=alice) == []

    def test_an_update_that_would_delete_the_policy_is_refused(self, client, server, diary, name, scopes_of):
        alice = server.token("alice")
        policy = client.create_policy(diary, UmaPolicy(name, ["read"], roles=["editor"]), token=alice)

        with pytest.raises(ValueError, match="loses all its roles"):
            client.update_policy(replace(policy, roles=(), users=("carol",)), token=alice)
        assert scopes_of("bob") == {"read"}

    def test_kinds_of_rule_combine_by_the_strategy(self, client, server, diary, name, scopes_of):
        alice, both = server.token("alice"), UmaPolicy(name, ["read"], users=["carol"], roles=["editor"])
        policy = client.create_policy(diary, both, token=alice)
        assert scopes_of("bob") == scopes_of("carol") == set()

        client.update_policy(replace(policy, decision_strategy="AFFIRMATIVE"), token=alice)
        assert scopes_of("bob") == scopes_of("carol") == {"read"}

    def test_with_no_scopes_it_covers_all(self, client, server, diary, name, scopes_of):
        policy = client.create_policy(diary, UmaPolicy(name, clients=["web"]), token=server.token("alice"))

        assert policy.scopes == ("read", "write")
        assert (scopes_of("carol", "web"), scopes_of("carol", "api")) == ({"read", "write"}, set())

    def test_each_filter(self, client, server, diary, name):
        alice = server.token("alice")
        for scope in ("read", "write"):
            client.create_policy(diary, UmaPolicy(f"{scope} {name}", [scope], ["bob"]), token=alice)

        def found(token=alice, **filters):
            return [policy.name.split()[0] for policy in client.find_policies(token=token, **filters)]

        assert found() == found(resource_id=diary) == ["read", "write"]
        assert found(name=f"read {name}") == found(scope="read") == found(limit=1) == ["read"]
        assert found(first=1) == ["write"]
        assert found(name="nothing") == found(resource_id="nothing") == found(server.token("bob")) == []

    def test_refusals(self, client, server, diary, name):
        alice, bob = server.token("alice"), server.token("bob")
        policy = client.create_policy(diary, UmaPolicy(name, users=["carol"]), token=alice)
        another = UmaPolicy(f"another {name}", users=["bob"])

        for call, status in [
            (lambda: client.create_policy(diary, another, token=bob), 400),
            (lambda: client.update_policy(policy, token=bob), 400),
            (lambda: client.delete_policy(policy.id, token=bob), 400),
            (lambda: client.create_policy(diary, replace(another, scopes=["view"]), token=alice), 400),
            (lambda: client.create_policy(diary, replace(another, name=name), token=alice), 409),
            (lambda: client.delete_policy("nothing", token=alice), 404),
        ]:
            with pytest.raises(KeycloakError) as caught:
                call()
            assert (caught.type, caught.value.status) == (KeycloakError, status)
        with pytest.raises(InvalidTokenError):
            client.find_policies(token=server.dead_token("alice"))
        assert client.find_policies(token=alice) == [policy]
