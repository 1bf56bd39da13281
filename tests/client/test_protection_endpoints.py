"""The Protection API's documents and errors, over plain HTTP."""

import pytest

from tests.support.client_realm import BOOKS
from tests.support.keycloak_versions import LATEST, V24, V26_4
from tests.support.realm_client import refusal


class TestWhoMayCall:
    @pytest.mark.parametrize("path", ["resource_set", "permission/ticket", "uma-policy"])
    def test_a_live_token_of_a_resource_server_is_needed(self, server, path):
        def status(token):
            return refusal(server.protection("GET", path, token))

        assert refusal(server.http.get(f"/authz/protection/{path}")) == (403, "invalid_bearer_token")
        assert status("broken") == status(server.dead_token("alice")) == (403, "invalid_bearer_token")
        assert status(server.token("alice", "web")) == (403, "invalid_clientId")
        assert status(server.token(client="plain")) == (403, "invalid_clientId")

    def test_only_policies_and_tickets_need_no_role(self, server):
        carol, wanted = server.token("carol"), [{"resource_id": server.resource_id("Report")}]

        assert refusal(server.protection("GET", "resource_set", carol)) == (403, "invalid_scope")
        shares = server.protection("GET", "permission/ticket", carol)
        assert refusal(shares) == server.expects({LATEST: (403, "invalid_scope"), V26_4: (200, None)})
        assert server.protection("GET", "uma-policy", carol).json() == []
        assert server.protection("POST", "permission", carol, json=wanted).status_code == 201

    def test_remote_management_can_be_off(self, server):
        token, off = server.token(client="locked"), (400, "not_supported")
        listed = server.protection("GET", "resource_set", token)

        assert refusal(listed) == server.expects({LATEST: off, V26_4: (200, None)})
        assert refusal(server.protection("POST", "resource_set", token, json={"name": "New"})) == off

    def test_only_older_servers_show_one_client_anothers_resource(self, server):
        path = f"resource_set/{server.resource_id('Album')}"
        response = server.protection("GET", path, server.token(client="library"))

        assert response.status_code == server.expects({LATEST: 404, V26_4: 200})


class TestResourceSet:
    def test_the_documents_of_a_resources_life(self, server, name):
        sent = {"name": name, "type": "urn:photo", "uris": ["/p"], "resource_scopes": ["view"]}
        response = server.protection("POST", "resource_set", json=sent)
        created = response.json()
        path = f"resource_set/{created['_id']}"

        assert response.status_code == 201
        assert created.keys() == {*sent, "_id", "owner", "ownerManagedAccess", "scopes"}
        assert (created["owner"]["name"], created["scopes"][0].keys()) == ("api", {"id", "name"})
        assert server.protection("GET", path).json() == sent | {
            "_id": created["_id"],
            "owner": {"id": created["owner"]["id"]},
            "ownerManagedAccess": False,
            "attributes": {},
            "resource_scopes": [{"name": "view"}],
            "scopes": [{"name": "view"}],
        }
        assert refusal(server.protection("PUT", path, json=sent)) == (204, None)
        assert refusal(server.protection("DELETE", path)) == (204, None)
        assert refusal(server.protection("GET", path)) == (
            404,
            server.expects({LATEST: "HTTP 404 Not Found", V26_4: None}),
        )

    @pytest.mark.parametrize(
        ("query", "count"),
        [
            ({}, 100),
            ({"max": -1}, BOOKS),
            ({"first": BOOKS - 3}, 3),
            ({"first": 5, "max": 200}, 200),
            ({"name": "book 00"}, 10),
            ({"name": "B*k 00"}, {LATEST: 10, V26_4: 0}),
            ({"name": "book 00", "exactName": True}, 0),
            ({"name": "book 001", "exactName": True}, 1),
            ({"uri": "/BOOKS/7"}, 1),
            ({"uri": ""}, 100),
            ({"uri": "/books/7/", "matchingUri": True}, {LATEST: 1, V26_4: 0}),
            ({"owner": "library"}, 100),
            ({"owner": "alice"}, 0),
            ({"type": "urn"}, 0),
            ({"_id": "nothing"}, 0),
        ],
        ids=str,
    )
    def test_a_query_gives_ids(self, server, query, count):
        found = server.protection("GET", "resource_set", server.token(client="library"), params=query).json()

        assert [type(each) for each in found] == [str] * server.expects(count)

    @pytest.mark.parametrize(
        ("options", "status"),
        [
            ({"json": {"name": "Album"}}, 409),
            ({"json": []}, 400),
            ({"content": "{", "headers": {"Content-Type": "application/json"}}, 400),
            ({"content": "{}", "headers": {"Content-Type": "text/plain"}}, 415),
        ],
        ids=str,
    )
    def test_a_bad_resource_is_refused(self, server, options, status):
        assert server.protection("POST", "resource_set", **options).status_code == status

    def test_only_older_servers_take_a_malformed_template(self, server, name):
        response = server.protection("POST", "resource_set", json={"name": name, "uris": ["/a/{id"]})

        assert response.status_code == server.expects({LATEST: 400, V26_4: 201})

    def test_a_resource_cannot_be_renamed_to_a_taken_name(self, server, name):
        created = server.protection("POST", "resource_set", json={"name": name}).json()
        response = server.protection("PUT", f"resource_set/{created['_id']}", json={"name": "Album"})

        assert response.status_code == 409


class TestPermission:
    @pytest.mark.parametrize(
        ("wanted", "expected"),
        [
            ([{"resource_id": "Album", "resource_scopes": ["view"]}], (201, None)),
            ({"resource_id": "Album"}, (400, "unknown_error")),
            ([{"resource_scopes": ["view"]}], (201, None)),
            ([], (400, "invalid_permission_request")),
            ([{}], (400, "invalid_resource_id")),
            ([{"resource_id": "nothing"}], (400, "invalid_resource_id")),
            ([{"resource_id": "Album", "resource_scopes": ["print"]}], (400, "invalid_scope")),
            ([{"resource_scopes": ["nothing"]}], (400, "invalid_scope")),
        ],
        ids=str,
    )
    def test_asking_for_a_ticket(self, server, wanted, expected):
        assert refusal(server.protection("POST", "permission", json=wanted)) == expected


class TestPermissionTicket:
    def test_the_documents_of_a_shares_life(self, server, diary, name):
        def call(method, path="", **options):
            return server.protection(method, f"permission/ticket{path}", server.token("alice"), **options)

        sent = {"resource": diary, "requester": server.user_id("bob"), "granted": True}
        share = call("POST", json=sent | {"scopeName": "read"}).json()
        names = {"resourceName": name, "scopeName": "read", "ownerName": "alice", "requesterName": "bob"}

        assert share == sent | {"id": share["id"], "scope": share["scope"], "owner": server.user_id("alice")}
        assert call("GET", params={"scopeId": share["scope"]}).json() == [share]
        assert call("GET", params={"returnNames": True}).json() == [share | names]
        assert call("GET", "/count").json() == 1
        assert call("PUT", json=share | {"granted": False}).status_code == 204
        assert call("GET", params={"granted": True}).json() == []

    @pytest.mark.parametrize(
        ("changes", "code"),
        [
            ({"id": "chosen"}, "invalid_permission"),
            ({"resource": None}, "invalid_permission"),
            ({"scopeName": None}, "invalid_permission"),
            ({"requesterName": None}, "invalid_permission"),
            ({"scopeName": "view"}, "invalid_resource_id"),
        ],
        ids=str,
    )
    def test_a_bad_share_is_refused(self, server, diary, changes, code):
        share = {"resource": diary, "requesterName": "bob", "scopeName": "read"} | changes
        response = server.protection("POST", "permission/ticket", server.token("alice"), json=share)

        assert refusal(response) == (400, code)

    def test_older_servers_let_none_but_the_owner_share(self, server, diary):
        share = {"resource": diary, "requesterName": "bob", "scopeName": "read"}
        response = server.protection("POST", "permission/ticket", json=share)

        assert refusal(response) == server.expects({LATEST: (200, None), V26_4: (403, "not_authorised")})

    def test_a_share_that_does_not_exist(self, server):
        updated = server.protection("PUT", "permission/ticket", json={"id": "nothing", "granted": True})

        assert refusal(updated) == (400, "invalid_request")
        assert refusal(server.protection("DELETE", "permission/ticket/nothing")) == (400, "invalid_request")

    def test_a_requester_may_give_a_share_up(self, server, diary):
        sent = {"resource": diary, "requesterName": "bob", "scopeName": "read", "granted": True}
        share = server.protection("POST", "permission/ticket", server.token("alice"), json=sent).json()
        response = server.protection("DELETE", f"permission/ticket/{share['id']}", server.token("bob"))

        assert response.status_code == 204
        assert server.protection("GET", "permission/ticket").json() == []


class TestUmaPolicy:
    def test_the_documents_of_a_policys_life(self, server, diary, name):
        alice, sent = server.token("alice"), {"name": name, "scopes": ["read"], "roles": ["editor"]}
        policy = server.protection("POST", f"uma-policy/{diary}", alice, json=sent).json()
        path = f"uma-policy/{policy['id']}"
        usual = {"type": "uma", "logic": "POSITIVE", "decisionStrategy": "UNANIMOUS"}

        assert policy == sent | usual | {"id": policy["id"], "owner": server.user_id("alice")}
        assert server.protection("GET", path, alice).json() == policy
        assert server.protection("PUT", path, alice, json=policy).status_code == 201
        assert server.protection("DELETE", path, alice).status_code == 204
        assert server.protection("GET", path, alice).status_code == 404

    @pytest.mark.parametrize(
        ("changes", "status"),
        [
            ({"id": "chosen"}, 400),
            ({"scopes": ["nothing"]}, 400),
            ({"users": ["nobody"]}, 500),
            ({"condition": "$evaluation.grant();"}, 500),
        ],
        ids=str,
    )
    def test_a_bad_policy_is_refused(self, server, diary, name, changes, status):
        alice, policy = server.token("alice"), {"name": name, "users": ["bob"]} | changes

        assert server.protection("POST", f"uma-policy/{diary}", alice, json=policy).status_code == status
        assert server.protection("GET", "uma-policy", alice).json() == []

    def test_a_role_that_does_not_exist_is_left_out(self, server, diary, name):
        sent = {"name": name, "roles": ["nothing"]}
        response = server.protection("POST", f"uma-policy/{diary}", server.token("alice"), json=sent)

        assert (response.status_code, response.json().get("roles", [])) == (
            server.expects({LATEST: 200, V24: 500}),
            [],
        )

    def test_an_update_that_keeps_no_kind_of_rule_deletes_the_policy(self, server, diary, name):
        alice, sent = server.token("alice"), {"name": name, "roles": ["editor"]}
        policy = server.protection("POST", f"uma-policy/{diary}", alice, json=sent).json()
        path, changed = f"uma-policy/{policy['id']}", policy | {"roles": [], "users": ["carol"]}

        assert server.protection("PUT", path, alice, json=changed).status_code == 201
        assert server.protection("GET", path, alice).status_code == 404

    def test_the_resource_must_exist_and_be_the_callers_and_owner_managed(self, server, diary, name):
        for resource in ("nothing", diary, server.resource_id("Album")):
            response = server.protection(
                "POST", f"uma-policy/{resource}", json={"name": name, "users": ["bob"]}
            )
            assert refusal(response) == (400, "invalid_request")
