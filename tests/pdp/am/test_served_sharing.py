"""Each request in AM's manual on UMA policies, against `pep-middleware serve`."""

import threading
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import quote

import pytest

from tests.pdp.am.clinic import SERVER, expiring, only_through, permissions, refusal

CREATE, UPDATE = {"If-None-Match": "*"}, {"If-Match": "*"}
BOTH = {"view", "comment"}


@pytest.fixture
def album(served):
    key = served.register(name="Photo Album")
    yield key
    served.protection("alice", "DELETE", f"resource_set/{key}")


@pytest.fixture
def shared(served, album):
    served.share("alice", album, CREATE, bob="view comment").raise_for_status()
    return album


def test_authenticate(served):
    answer = served.authenticate("alice").json()
    token = answer.pop("tokenId")
    assert answer == {"successUrl": "/openam/console", "realm": "/alpha"}
    url = served.root.replace("/openam", "") + "users/alice/uma/policies?_queryFilter=false"
    assert served.http.get(url, headers={"Cookie": f"a=b; iPlanetDirectoryPro={token}"}).status_code == 200
    assert refusal(served.http.get(url))[0] == 401
    assert refusal(served.authenticate("alice", "wrong")) == (401, "Authentication Failed")
    assert refusal(served.authenticate("nobody")) == (401, "Authentication Failed")


def test_create_and_read(served, album):
    assert served.scopes("bob", album) == set()
    created = served.share("alice", album, CREATE, bob="view comment")
    revision = created.json()["_rev"]
    assert (created.status_code, created.json()) == (201, {"_id": album, "_rev": revision})
    assert served.policy("alice", "GET", album).json() == {
        "_id": album,
        "_rev": revision,
        "policyId": album,
        "name": "Photo Album",
        "permissions": permissions(bob="view comment"),
    }
    assert served.scopes("bob", album) == BOTH
    assert refusal(served.share("alice", album, CREATE, chris="view"))[0] == 409


def test_create_by_action(served, album):
    body = {"policyId": album, "permissions": permissions(bob="view")}
    path = "users/alice/uma/policies?_action=create"
    assert [served.call("alice", "POST", path, body).status_code for _ in range(2)] == [201, 409]


def test_update(served, shared):
    before = served.policy("alice", "GET", shared).json()["_rev"]
    updated = served.share("alice", shared, UPDATE, bob="view comment", chris="comment")
    body = updated.json()
    assert body.pop("_rev") != before
    assert (updated.status_code, body) == (
        200,
        {"_id": shared, "policyId": shared, "permissions": permissions(bob="view comment", chris="comment")},
    )
    assert served.scopes("chris", shared) == {"comment"}


def test_the_manuals_errors(served, album):
    missing = (404, f"UMA Policy not found, {album}")
    assert refusal(served.policy("alice", "GET", album)) == missing
    assert refusal(served.policy("alice", "DELETE", album)) == missing
    assert refusal(served.share("alice", album, UPDATE, bob="view")) == missing
    no_subject = {"policyId": album, "permissions": [{"scopes": ["view"]}]}
    invalid = (400, "Invalid UMA policy permission. Missing required attribute, 'subject'.")
    assert refusal(served.policy("alice", "PUT", album, no_subject, headers=CREATE)) == invalid
    served.share("alice", album, CREATE, bob="view").raise_for_status()
    assert refusal(served.policy("alice", "PUT", album, no_subject, headers=UPDATE)) == invalid
    other = {"policyId": "other", "permissions": permissions(bob="view")}
    assert refusal(served.policy("alice", "PUT", album, other, headers=UPDATE)) == (
        400,
        "Policy ID does not match policy ID in the body.",
    )


def test_delete(served, shared):
    # The manual's example has this path, where its text has /uma/policies.
    assert refusal(served.call("alice", "DELETE", f"users/alice/json/policies/{shared}"))[0] == 404
    deleted = served.policy("alice", "DELETE", shared)
    assert (deleted.status_code, deleted.json()) == (200, {})
    assert served.scopes("bob", shared) == set()


def put_condition(served, key, condition):
    name = f"Photo Album - alice - {key}-97717"
    author = "id=alice,ou=user,o=alpha,ou=services,dc=openam,dc=forgerock,dc=org"
    record = {"_rev": "1643374273953", "lastModifiedBy": author, "createdBy": author}
    record |= {"lastModifiedDate": "2022-01-28T12:51:13.953Z", "creationDate": "2022-01-28T10:43:31.608Z"}
    policy = {
        "_id": name,
        "name": name,
        "active": True,
        "description": "",
        "resources": [f"uma://{key}"],
        "applicationName": SERVER,
        "actionValues": {"view": True, "comment": True},
        "condition": condition,
        "subject": {"type": "Uma", "claimValue": "bob"},
        "resourceTypeUuid": "",
    }
    answer = served.call("alice", "PUT", f"users/alice/policies/{quote(name)}", policy | record, UPDATE)
    body = answer.raise_for_status().json()
    assert body.keys() == policy.keys() | record.keys()
    assert {key: body[key] for key in policy} == policy | {"condition": body["condition"]}
    return body["condition"]


@pytest.mark.parametrize("form", [int, str])
def test_an_expiration_date(served, shared, form):
    assert put_condition(served, shared, expiring(form(1638263100))) == expiring(1638263100)
    assert served.scopes("bob", shared) == set()
    put_condition(served, shared, expiring(form(2**36)))
    assert served.scopes("bob", shared) == BOTH


@pytest.mark.parametrize("spelling", ["ClientId", "clientId"])
def test_client_ids(served, shared, spelling):
    listed = only_through("client1", "client2")
    written = put_condition(served, shared, {"type": "AND", "conditions": [listed | {"type": spelling}]})
    assert written == {"type": "AND", "conditions": [listed]}
    assert [served.scopes("bob", shared, f"client{n}") for n in (1, 2, 3)] == [BOTH, BOTH, set()]


def test_the_manuals_queries(served, shared):
    served.share("alice", shared, bob="view comment", chris="view").raise_for_status()
    form = {"_sortKeys": "policyId,name", "_pageSize": 1, "_pagedResultsOffset": 0}
    form["_queryFilter"] = 'permissions/subject eq "bob"'
    row = {"_id": shared, "policyId": shared, "name": "Photo Album"}
    expected = {
        "result": [row | {"permissions": permissions(bob="view comment", chris="view")}],
        "resultCount": 1,
        "pagedResultsCookie": None,
        "remainingPagedResults": 0,
    }
    path = "users/alice/uma/policies"
    assert served.call("alice", "GET", path, data=form).json() == expected
    encoded = f"resourceServer+eq+%22{SERVER}%22+AND+permissions%2Fsubject+eq+%22bob%22"
    assert served.admin("GET", f"{path}?_queryFilter={encoded}").json() == expected
    bad = served.call("alice", "GET", path, params={"_queryFilter": 'badField eq "x"'})
    assert refusal(bad) == (500, "'/badField' not queryable")


def test_of_many_updates_from_one_revision_one_succeeds(served, shared):
    revision = {"If-Match": served.policy("alice", "GET", shared).json()["_rev"]}
    names = ["bob", "chris", "dave", "surgery"]
    start = threading.Barrier(len(names))

    def update(name):
        start.wait()
        return served.share("alice", shared, revision, **{name: "view"}).status_code

    with ThreadPoolExecutor(len(names)) as pool:
        statuses = list(pool.map(update, names))
    assert sorted(statuses) == [200, 412, 412, 412]
    winner = names[statuses.index(200)]
    assert served.policy("alice", "GET", shared).json()["permissions"] == permissions(**{winner: "view"})


def test_a_slash_in_a_resources_name(served):
    key = served.register("dave", "2024/05 scans")
    served.share("dave", key, bob="view").raise_for_status()
    row = served.grant("dave", key, "bob")
    assert served.call("dave", "GET", f"users/dave/policies/{quote(row['_id'], safe='')}").json() == row
