import pytest

from tests.pdp.am.clinic import PASSWORD, RECORDS, SERVER, expiring, only_through, permissions, refusal
from tests.support.realm_client import UMA

BOTH = {"view", "comment"}
POLICIES = "users/alice/uma/policies"


def tickets(am, **query):
    params = {"returnNames": "true", **query}
    return am.protection("alice", "GET", "permission/ticket", params=params).json()


def request_access(am, name, scope):
    asked = [{"resource_id": RECORDS, "resource_scopes": [scope]}]
    ticket = am.protection("alice", "POST", "permission", json=asked).json()["ticket"]
    assert am.realm_client.grant(UMA, am.token(name), ticket=ticket).status_code == 403


def approve(am):
    (waiting,) = tickets(am, granted="false")
    am.protection("alice", "PUT", "permission/ticket", json=waiting | {"granted": True}).raise_for_status()


def test_a_policy_a_ticket_and_an_approval_are_one_thing(am):
    ticket = {"resource": RECORDS, "requesterName": "bob", "scopeName": "view", "granted": True}
    am.protection("alice", "POST", "permission/ticket", json=ticket).raise_for_status()
    request_access(am, "chris", "comment")
    first = am.policy("alice", "GET", RECORDS).json()
    assert first["permissions"] == permissions(bob="view")
    approve(am)
    assert am.policy("alice", "GET", RECORDS).json()["permissions"] == permissions(
        bob="view", chris="comment"
    )
    assert refusal(am.share("alice", RECORDS, {"If-Match": first["_rev"]}, bob="view"))[0] == 412

    request_access(am, "dave", "view")
    am.share("alice", RECORDS, dave="view").raise_for_status()
    (only,) = tickets(am)
    assert (only["requesterName"], only["scopeName"], only["granted"]) == ("dave", "view", True)
    assert [am.scopes(name, RECORDS) for name in ("bob", "chris", "dave")] == [set(), set(), {"view"}]

    am.share("dave", RECORDS, bob="view").raise_for_status()
    am.protection("alice", "DELETE", f"permission/ticket/{only['id']}").raise_for_status()
    assert refusal(am.policy("alice", "GET", RECORDS))[0] == 404
    assert am.scopes("bob", RECORDS) == set()


@pytest.mark.parametrize(("extended", "scopes"), [(False, {"view"}), (True, BOTH)])
def test_an_expired_share_can_be_asked_for_again(am, extended, scopes):
    am.share("alice", RECORDS, bob="view comment")
    am.restrict("alice", RECORDS, "bob", condition=expiring(1)).raise_for_status()
    request_access(am, "bob", "view")
    if extended:
        am.restrict("alice", RECORDS, "bob", condition=expiring(2**36)).raise_for_status()
    approve(am)
    assert am.scopes("bob", RECORDS) == scopes
    assert sorted(ticket["scopeName"] for ticket in tickets(am)) == sorted(scopes)
    assert ("condition" in am.grant("alice", RECORDS, "bob")) == extended


def test_terms_outlast_a_change_of_scopes(am):
    am.share("alice", RECORDS, bob="view")
    am.restrict("alice", RECORDS, "bob", condition=expiring(1)).raise_for_status()
    am.share("alice", RECORDS, bob="comment", chris="view").raise_for_status()
    assert (am.scopes("bob", RECORDS), am.scopes("chris", RECORDS)) == (set(), {"view"})


def test_a_recipients_policy_changes_scopes_and_is_deleted(am):
    am.share("alice", RECORDS, bob="view", chris="view")
    am.restrict("alice", RECORDS, "bob", actionValues={"view": False, "comment": True}).raise_for_status()
    assert am.scopes("bob", RECORDS) == {"comment"}
    for change in ({"subject": {"type": "Uma", "claimValue": "dave"}}, {"resources": ["uma://other"]}):
        assert "cannot be changed" in refusal(am.restrict("alice", RECORDS, "bob", **change))[1]
    am.admin("DELETE", f"users/alice/policies/{am.grant('alice', RECORDS, 'bob')['_id']}").raise_for_status()
    assert am.policy("alice", "GET", RECORDS).json()["permissions"] == permissions(chris="view")


def test_names_with_one_hash_code_stay_apart(clinic, am):
    for name in ("an", "c0"):
        clinic.add_user(name, password=PASSWORD)
    am.share("alice", RECORDS, an="view", c0="view")
    am.restrict("alice", RECORDS, "c0", active=False).raise_for_status()
    assert (am.scopes("an", RECORDS), am.scopes("c0", RECORDS)) == ({"view"}, set())


def test_only_what_is_held_can_be_shared_on(am):
    am.share("alice", RECORDS, bob="view")
    assert refusal(am.share("chris", RECORDS, dave="view"))[0] == 403
    assert refusal(am.share("bob", RECORDS, chris="view comment"))[0] == 403
    assert am.share("bob", RECORDS, chris="view", dave="view").status_code == 201
    assert refusal(am.restrict("bob", RECORDS, "chris", actionValues={"comment": True}))[0] == 403
    am.policy("alice", "DELETE", RECORDS)
    assert am.share("bob", RECORDS, chris="view").status_code == 200
    assert refusal(am.share("bob", RECORDS, chris="view", dave="view"))[0] == 403


def test_sharing_on_is_no_way_round_a_client_condition(am):
    am.share("alice", RECORDS, bob="view")
    am.restrict("alice", RECORDS, "bob", condition=only_through("client1")).raise_for_status()
    am.share("bob", RECORDS, chris="view").raise_for_status()
    am.share("chris", RECORDS, bob="view").raise_for_status()
    for name in ("bob", "chris"):
        assert [am.scopes(name, RECORDS, client) for client in ("client1", "client2")] == [{"view"}, set()]


def test_a_resource_with_no_scopes(clinic, am):
    key = am.register(scopes=[])
    am.share("alice", key, bob="").raise_for_status()
    am.share("bob", key, chris="").raise_for_status()
    assert clinic.evaluate("chris", key).granted
    am.policy("alice", "DELETE", key).raise_for_status()
    assert not clinic.evaluate("chris", key).granted


def test_a_service_account_as_a_recipient(clinic, am):
    clinic.add_resource_server("robot")
    am.share("alice", RECORDS, **{"service-account-robot": "view"}).raise_for_status()
    assert am.policy("alice", "GET", RECORDS).json()["permissions"][0]["subject"] == "service-account-robot"
    assert clinic.evaluate("service-account-robot", RECORDS, audience=SERVER).granted


def test_deleting_the_resource_deletes_its_policies(am):
    am.share("alice", RECORDS, bob="view")
    am.share("bob", RECORDS, chris="view").raise_for_status()
    am.protection("alice", "DELETE", f"resource_set/{RECORDS}").raise_for_status()
    for name in ("alice", "bob"):
        assert am.call(name, "GET", f"users/{name}/uma/policies?_queryFilter=true").json()["result"] == []


def test_a_revision_is_spent_even_by_an_update_that_changes_nothing(am):
    revision = {"If-Match": am.share("alice", RECORDS, bob="view").json()["_rev"]}
    assert [am.share("alice", RECORDS, revision, bob="view").status_code for _ in range(2)] == [200, 412]
    assert refusal(am.policy("alice", "DELETE", RECORDS, headers=revision))[0] == 412
    row = am.grant("alice", RECORDS, "bob")
    path, revision = f"users/alice/policies/{row['_id']}", {"If-Match": f'"{row["_rev"]}"'}
    assert [am.call("alice", "PUT", path, row, revision).status_code for _ in range(2)] == [200, 412]


def test_who_can_read_and_change_a_users_policies(am):
    am.share("alice", RECORDS, bob="view")
    before, row = am.policy("alice", "GET", RECORDS).json(), am.grant("alice", RECORDS, "bob")
    bodies = {POLICIES: before | {"permissions": permissions(bob="comment")}, "users/alice/policies": row}
    for path, body in bodies.items():
        reads = [("GET", f"{path}?_queryFilter=true"), ("GET", f"{path}/{body['_id']}")]
        writes = [("POST", f"{path}?_action=create"), ("PUT", f"{path}/{body['_id']}")]
        for method, url in (*reads, *writes, ("DELETE", f"{path}/{body['_id']}")):
            assert refusal(am.call("bob", method, url, body))[0] == 403
            assert refusal(am.http.request(method, am.root + url, json=body))[0] == 401
        assert [am.admin(*read).status_code for read in reads] == [200, 200]
        assert [am.admin(*write, body).status_code for write in writes] == [403, 403]
    assert refusal(am.policy("bob", "GET", RECORDS))[0] == 404
    assert refusal(am.policy("bob", "DELETE", RECORDS))[0] == 404
    assert refusal(am.call("bob", "PUT", f"users/bob/policies/{row['_id']}", row))[0] == 404
    assert refusal(am.share("amAdmin", RECORDS, bob="comment"))[0] == 403
    assert am.policy("alice", "GET", RECORDS).json() == before
    assert am.admin("DELETE", f"{POLICIES}/{RECORDS}").json() == {}
    assert am.scopes("bob", RECORDS) == set()


def test_sessions(clinic, am):
    def status(token):
        url = f"{am.root}{POLICIES}?_queryFilter=true"
        return am.http.get(url, headers={"iPlanetDirectoryPro": token}).status_code

    assert status(am.token("alice")) == 401
    assert am.realm_client.grant(UMA, am.session("alice"), audience=SERVER).status_code == 400
    for end in (lambda: clinic.logout("alice"), lambda: clinic.advance(36001), clinic.reset):
        token = am.authenticate("alice").json()["tokenId"]
        assert status(token) == 200
        end()
        assert status(token) == 401
    clinic.add_user("ɗëɱø", password=PASSWORD)
    assert am.authenticate("=?UTF-8?B?yZfDq8mxw7g=?=").status_code == 200


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"policyId": None}, "Missing required attribute, 'policyId'"),
        ({"permissions": None}, "Missing required attribute, 'permissions'"),
        ({"permissions": [{"subject": "bob"}]}, "Missing required attribute, 'scopes'"),
        ({"permissions": []}, "to share nothing, delete it"),
        ({"permissions": "bob"}, "permissions: must be a list"),
        ({"permissions": [{"subject": [], "scopes": "view"}]}, "subject: must be a string"),
        ({"permissions": permissions(chris="view", zed="view")}, "there is no user 'zed'"),
        ({"permissions": permissions(chris="view", dave="print")}, "has no scope 'print'"),
        ({"permissions": permissions(chris="")}, "at least one scope"),
        ({"condition": expiring(1)}, "there is no key 'condition'"),
    ],
)
def test_a_bad_body_changes_nothing(am, changes, cause):
    am.share("alice", RECORDS, bob="view")
    before = am.policy("alice", "GET", RECORDS).json()
    status, message = refusal(am.policy("alice", "PUT", RECORDS, before | changes))
    assert (status, cause in message) == (400, True), message
    assert am.policy("alice", "GET", RECORDS).json() == before


def test_other_bad_requests(am):
    for content in (b"{", b"[]", b"", b"\xff", b"[" * 100_000):
        assert refusal(am.policy("alice", "PUT", RECORDS, content=content))[0] == 400
    assert "No resource is registered" in refusal(am.share("alice", "unknown", bob="view"))[1]
    unmanaged = am.register(ownerManagedAccess=False)
    assert "ownerManagedAccess" in refusal(am.share("alice", unmanaged, bob="view"))[1]
    assert refusal(am.policy("alice", "PATCH", RECORDS))[0] == 405
    assert refusal(am.http.post(am.root.replace("alpha", "beta") + "authenticate")) == (
        404,
        "Realm not found",
    )


def test_queries(am):
    for key, name, recipient in (("1", "C", "bob"), ("2", "A", "chris"), ("3", "B", "bob")):
        am.share("alice", am.register(name=name, _id=key), **{recipient: "view"}).raise_for_status()

    def found(query_filter="true", **more):
        page = am.call("alice", "GET", POLICIES, params={"_queryFilter": query_filter, **more}).json()
        assert page["resultCount"] == len(page["result"])
        return "".join(row["name"] for row in page["result"]), page["remainingPagedResults"]

    assert found("false") == found('resourceServer eq "other"') == ("", 0)
    assert found(f"(/permissions/subject eq 'bob' and (true)) AND resourceServer eq \"{SERVER}\"") == (
        "CB",
        0,
    )
    assert found('permissions/subject eq "bob" AND permissions/subject eq "chris"') == ("", 0)
    assert found(_sortKeys="+name,policyId") == ("ABC", 0)
    assert found(_sortKeys="-policyId,name") == ("BAC", 0)
    assert found(_sortKeys="name", _pageSize=1, _pagedResultsOffset=1) == ("B", 1)


@pytest.mark.parametrize(
    ("query", "status", "cause"),
    [
        ({"_queryFilter": ""}, 500, "found the end"),
        ({"_queryFilter": 'resourceServer co "a"'}, 500, "expected the operator eq, found 'co'"),
        ({"_queryFilter": "true OR false"}, 500, "found 'OR'"),
        ({"_queryFilter": "(true"}, 500, "expected AND or )"),
        ({"_queryFilter": 'resourceServer eq "a'}, 500, "a value in quotes"),
        ({"_queryFilter": "(" * 5000}, 500, "nested more than 50"),
        ({}, 400, "needs _queryFilter"),
        ({"_queryFilter": "true", "_sortKeys": "permissions"}, 400, "'/permissions' not sortable"),
        ({"_queryFilter": "true", "_pageSize": "-1"}, 400, "_pageSize must be"),
    ],
)
def test_a_bad_query(am, query, status, cause):
    got, message = refusal(am.call("alice", "GET", POLICIES, params=query))
    assert (got, cause in message) == (status, True), message


@pytest.mark.parametrize("left", [[], ["comment"]])
def test_taking_a_scope_off_the_resource_brings_no_dead_share_back(am, left):
    am.share("alice", RECORDS, bob="view", dave="view").raise_for_status()
    am.share("bob", RECORDS, chris="view").raise_for_status()
    am.share("alice", RECORDS, {"If-Match": "*"}, dave="view").raise_for_status()
    am.restrict("alice", RECORDS, "dave", condition=expiring(1)).raise_for_status()
    path = f"resource_set/{RECORDS}"
    resource = am.protection("alice", "GET", path).json() | {"resource_scopes": left, "scopes": left}
    am.protection("alice", "PUT", path, json=resource).raise_for_status()
    for name in ("bob", "chris", "dave"):
        answer = am.realm_client.grant(UMA, am.token(name), audience=SERVER, permission=RECORDS)
        assert (name, answer.status_code) == (name, 403)
