RED = {"team": "/red", "text": "Buy milk"}
BLUE = {"team": "/blue", "text": "Buy milk"}


def test_owners_teams_and_admins(client, pdp):
    names = ["alice", "bob", "carol", "dave"]
    owner, teammate, outsider, admin = [pdp.headers(name, client="notes-web") for name in names]

    def statuses(method, path, body=None, callers=(outsider, teammate, owner, admin)):
        return [client.request(method, path, json=body, headers=each).status_code for each in callers]

    assert statuses("POST", "/notes/", RED, [outsider, owner]) == [403, 201]
    counts = [client.get("/notes/", headers=each).json()["count"] for each in (outsider, teammate, admin)]
    assert counts == [0, 1, 1]
    assert statuses("GET", "/notes/1/") == [404, 200, 200, 200]
    assert statuses("PUT", "/notes/1/", RED) == [404, 403, 200, 200]
    assert statuses("PUT", "/notes/1/", BLUE) == [404, 403, 403, 200]
    assert statuses("DELETE", "/notes/1/") == [403, 404, 204, 404]
    assert client.get("/notes/").status_code == 401
