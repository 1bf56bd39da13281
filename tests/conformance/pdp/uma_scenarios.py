"""Scenarios of permissions, resources and sharing. Each yields its steps with their responses."""

from tests.pdp.shop import API
from tests.support.realm_client import UMA, pushed


def asking_for_permissions(realm_client):
    tokens = realm_client.sign_in("bob", scope="openid")
    form = API | {"audience": "api", "subject_token": tokens["access_token"], "permission": "Album"}
    for changes in (
        *({"permission": p} for p in ("", "#", "Album#", "Album#view, edit", "Album#view#edit", "album", [])),
        {"permission": ["Album", "Album#edit"]},
        *({"audience": audience} for audience in ([], "web", "unknown")),
        *({"subject_token": token} for token in ([], "", "x", "x" * 21000)),
        *({"subject_token": tokens[kind]} for kind in ("id_token", "refresh_token")),
        {"permission": "x" * 5000},
        {"client_secret": "wrong"},
        {"client_id": "web"},
        {"client_id": "web", **pushed({})},
        {"client_id": "portal", "subject_token": []},
        {"response_mode": "unknown"},
        {"response_permissions_limit": "0"},
        {"response_permissions_limit": "many"},
        {"permission_resource_format": "unknown"},
        {"rpt": "x"},
        {"rpt": tokens["access_token"], "permission": "Album#view"},
        {"ticket": "x"},
        *(
            pushed(claims)
            for claims in ({"a": "b"}, {"a": []}, {"a": ["b", "b"]}, {"a": None}, [], {"kc.a": 1})
        ),
        pushed({"a": ["?" * 5000]}),
        pushed({"a": ["b"]}) | {"claim_token_format": []},
        pushed({}) | {"claim_token": "!"},
        pushed({}) | {"claim_token_format": "unknown"},
        {"claim_token": tokens["id_token"], "subject_token": []},
        {"claim_token": realm_client.sign_in("bob", "web", scope="openid")["id_token"]},
    ):
        yield str(changes)[:60], realm_client.grant(UMA, **(form | changes))
    for kind in ("id_token", "refresh_token"):
        yield kind, realm_client.grant(UMA, tokens[kind], audience="api")


def managing_resources(realm_client):
    server, alice, bob = realm_client.service_token(), realm_client.token("alice"), realm_client.token("bob")
    for query in (
        *("", "name=albu", "name=ALBUM&exactName=true", "name=A*s", "type=ALBUM", "scope=EDI", "scope=none"),
        *("owner=alice", "owner=api", "owner=nobody", "first=1&max=2", "max=-1", "max=0", "max=x", "uri="),
        *("uri=/ALBUMS", "uri=/albums/7", "uri=/albums/7&matchingUri=true&name=none"),
        *(f"uri={path}&matchingUri=true" for path in ("/albums/7/8", "/admin", "/d/1", "/albums/a b", "/x")),
        *(
            f"uri={path}&matchingUri=true"
            for path in ("/albums/a%2520b", "/albums/../admin;a/", "/albums/%25")
        ),
    ):
        yield query, realm_client.protection("GET", f"resource_set?deep=true&{query}", server)
    body = {"name": "New", "resource_scopes": ["view", "print"], "attributes": {"a": ["b"]}, "owner": "bob"}
    yield (
        "create",
        (created := realm_client.protection("POST", "resource_set", server, json=body | {"icon_uri": "i"})),
    )
    path = f"resource_set/{created.json()['_id']}"
    yield "read", realm_client.protection("GET", path, server)
    for changes in ({}, {"name": "Bare", "resource_scopes": []}, {"name": "U", "uris": ["/a*b"]}):
        yield changes, realm_client.protection("POST", "resource_set", server, json=body | changes)
    for changed in ({"name": "Newer", "uris": ["/n"], "scopes": [{"name": "view"}]}, {"name": "Album"}, body):
        yield changed, realm_client.protection("PUT", path, server, json=changed)
        yield "read", realm_client.protection("GET", path, server)
    yield "user creates", realm_client.protection("POST", "resource_set", alice, json=body)
    yield "user lists", realm_client.protection("GET", "resource_set?deep=true", alice)
    yield "user reads", realm_client.protection("GET", path, bob)
    yield "delete", realm_client.protection("DELETE", path, server)
    for method in ("GET", "PUT", "DELETE"):
        yield method, realm_client.protection(method, path, server, json=body)
    for name, token in (
        ("broken", "x"),
        ("no role", realm_client.token("carol")),
        ("web", realm_client.token("alice", "web")),
    ):
        yield name, realm_client.protection("GET", "resource_set", token)
    album = realm_client.protection("GET", "resource_set?name=Album&exactName=true", server).json()[0]
    for scopes in (["view"], ["view", "edit"]):
        realm_client.protection(
            "PUT", f"resource_set/{album}", server, json={"name": "Album", "scopes": scopes}
        )
        yield (
            scopes,
            realm_client.grant(UMA, bob, audience="api", permission="Album", response_mode="permissions"),
        )


def sharing(realm_client):
    server, alice, bob = realm_client.service_token(), realm_client.token("alice"), realm_client.token("bob")
    diary = realm_client.protection("GET", "resource_set?name=Diary", server).json()[0]

    def bob_asks(permission=diary):
        return realm_client.grant(
            UMA, bob, audience="api", permission=permission, response_mode="permissions"
        )

    def listed(token, query=""):
        return realm_client.protection("GET", f"permission/ticket?returnNames=true&{query}", token)

    for body in ([], [{}], [{"resource_id": "x"}], [{"resource_id": diary, "resource_scopes": ["x"]}]):
        yield body, realm_client.protection("POST", "permission", server, json=body)
    yield "bare", realm_client.protection("POST", "permission", server, json={"resource_id": "Album"})
    for body in ([{"resource_scopes": ["view"]}], [{"resource_id": diary}]):
        ticket = realm_client.protection("POST", "permission", server, json=body).json()["ticket"]
        yield "trade", realm_client.grant(UMA, bob, ticket=ticket)
    for query in ("", "requester=bob", "owner=bob", "granted=true", "scopeId=view", f"resourceId={diary}"):
        yield query[:12], listed(alice, query)
    yield "count", realm_client.protection("GET", "permission/ticket/count", server)
    request = listed(bob, "scopeId=view").json()[0]
    for token in (bob, alice):
        yield (
            "approve",
            realm_client.protection("PUT", "permission/ticket", token, json=request | {"granted": True}),
        )
        for permission in (diary, "Diary", "Diary#edit", f"{diary}#edit", []):
            yield "ask", bob_asks(permission)
    yield "as a policy", realm_client.protection("GET", "uma-policy", alice)
    share = {"resource": diary, "requesterName": "carol", "scopeName": "view", "granted": True}
    for changes in ({}, {}, {"scopeName": "x"}, {"requesterName": "x"}, {"resource": "x"}, {"id": "x"}):
        yield changes, realm_client.protection("POST", "permission/ticket", alice, json=share | changes)
    yield "not the owner", realm_client.protection("POST", "permission/ticket", bob, json=share)
    for _ in range(2):
        yield "give up", realm_client.protection("DELETE", f"permission/ticket/{request['id']}", bob)
    yield "ask", bob_asks()

    body = {"name": "Staff", "description": "d", "scopes": ["view"], "roles": ["reader"], "users": ["bob"]}
    yield "not the owner", realm_client.protection("POST", f"uma-policy/{diary}", bob, json=body)
    yield "policy", (created := realm_client.protection("POST", f"uma-policy/{diary}", alice, json=body))
    path = f"uma-policy/{created.json()['id']}"
    for changes in (
        {},
        {"name": "a", "scopes": ["x"]},
        {"name": "b", "users": ["x"]},
        {"name": "c", "condition": "$evaluation.grant();"},
        {"name": "d", "condition": "script-always.js", "scopes": ["edit"]},
    ):
        yield changes, realm_client.protection("POST", f"uma-policy/{diary}", alice, json=body | changes)
    yield "ask", bob_asks()
    changed = created.json() | {"users": ["alice", "carol"], "groups": ["/staff/ops"], "clients": ["api"]}
    yield "update", realm_client.protection("PUT", path, alice, json=changed)
    yield "ask", bob_asks()
    for query in ("name=staf", "scope=edit", "resource=none", f"resource={diary}&name=staff"):
        yield query[:12], realm_client.protection("GET", f"uma-policy?{query}", alice)
    for method, token in (("GET", bob), ("GET", alice), ("DELETE", alice), ("GET", alice)):
        yield method, realm_client.protection(method, path, token)
    yield "the server asks", realm_client.grant(UMA, server, ticket=ticket)
    yield "cannot be named", listed(server)
    yield "delete", realm_client.protection("DELETE", f"resource_set/{diary}", alice)
    yield "requests", listed(server)
    yield "policies", realm_client.protection("GET", "uma-policy", alice)
