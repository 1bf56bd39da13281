"""Claim information points. Keycloak returns pushed claims in the permission, where the handler sees them."""

import json

from tests.table.answers import (
    BAD_REQUEST,
    DENIED,
    UNAVAILABLE,
    admitted,
    java_admits,
    java_throws,
)
from tests.table.callers import ALICE, BOB
from tests.table.model import PYTHON, Java, Row, Site, flat


def point(path, name="Mirror", **providers):
    return {"path": path, "name": name, "claim-information-point": providers}


def value(path, template):
    return point(path, claims={"value": template})


def service(path, endpoint, name="Mirror", **settings):
    return point(path, name, http={"url": f"<claims>{endpoint}", "method": "GET", **settings})


def pushes(*values, **claims):
    return admitted(pushed=claims | ({"value": sorted(values)} if values else {}))


NOTE = "{request.parameter['note']}"
BEARER = {"Authorization": "Bearer {keycloak.access_token}"}

placeholders = Site(
    "placeholders",
    flat(
        {
            "paths": [
                point("/orders", "Acme order", claims={"org": "{request.parameter['org']}"}),
                value("/parameter", "{request.parameter['a']}"),
                value("/header", "{request.header['X-Org']}"),
                value("/cookie", "{request.cookie['org']}"),
                value("/static", ["one", "two"]),
                value("/user", "{keycloak.access_token['/preferred_username']}"),
                value(
                    "/sentence", "{keycloak.access_token['/preferred_username']} of {request.parameter['a']}"
                ),
                value("/body", "{request.body}"),
                value("/pointer", "{request.body['/a/0/b']}"),
                value("/framed", "tag:{request.body['/tags']}"),
                value("/by-id/{id}", "{request.pathParameter['id']}"),
                point("/reserved", claims={"kc.time.date_time": "2020-01-01 12:00:00", "value": "kept"}),
                point(
                    "/connection",
                    claims={
                        "method": "{request.method}",
                        "uri": "{request.uri}",
                        "relative": "{request.relativePath}",
                        "address": "{request.remoteAddr}",
                        "secure": "{request.secure}",
                    },
                ),
            ]
        }
    ),
    mount="/shop",
)
layered = Site(
    "layered",
    flat(
        {
            "claim-information-point": {"claims": {"org": "globex", "tier": "gold"}},
            "paths": [
                {"path": "/global", "name": "Mirror"},
                point("/both", claims={"org": "acme"}),
                point("/albums/{id}", "Album", claims={"org": "acme"}),
            ],
        }
    ),
)
services = Site(
    "services",
    flat(
        {
            "paths": [
                service("/orders", "/", "Acme order", headers=BEARER, claims={"org": "/account/org"}),
                service("/everything", "/fixed"),
                service("/pointers", "/fixed", claims={"value": ["/org", "/teams/1"]}),
                *(
                    service(
                        f"/{method.lower()}",
                        "/",
                        method=method,
                        parameters={"note": NOTE, "pair": ["a", "b"]},
                        claims={
                            "method": "/method",
                            "names": "/parameter-names",
                            "value": ["/parameters/note", "/parameters/pair"],
                        },
                    )
                    for method in ("GET", "POST")
                ),
                service("/header", "/", headers={"X-Note": ["fixed", NOTE]}, claims={"value": "/notes"}),
                service("/failing", "/failing"),
                service("/html", "/html"),
                point("/unreachable", http={"url": "<nowhere>/", "method": "GET"}),
            ]
        }
    ),
)

FORM = {"Content-Type": "application/x-www-form-urlencoded"}
JSON = {"Content-Type": "application/json"}
MULTIPART = {"Content-Type": "multipart/form-data; boundary=edge"}
FORWARDED = {"X-Forwarded-For": "203.0.113.9", "Forwarded": "for=203.0.113.9;proto=https"}
JAVA_TAKES_FIRST = java_admits("repeated-parameter")
CONNECTION = pushes(
    method=["PUT"],
    uri=["/shop/connection"],
    relative=["/connection"],
    address=["127.0.0.1"],
    secure=["false"],
)


def get(title, target, expect, java=None, **request):
    return Row(title, placeholders, f"GET /shop{target}", ALICE, expect, java, **request)


def post(title, target, headers, body, expect, java=None, **request):
    return Row(title, placeholders, f"POST /shop{target}", ALICE, expect, java, headers, body, **request)


def pointer(title, found, expect, java=None):
    return post(title, "/pointer", JSON, json.dumps({"a": [{"b": found}]}).encode(), expect, java)


ENTRIES = [
    get("a policy grants on a pushed claim", "/orders?org=acme", admitted("Acme order")),
    get("a policy denies on a pushed claim", "/orders?org=globex", DENIED),
    get("a policy denies on a missing claim", "/orders", DENIED),
    get("a query parameter", "/parameter?a=caf%C3%A9+%26+tea", pushes("café & tea")),
    get("a missing value is no failure", "/parameter", pushes()),
    get("a value is not trimmed", "/parameter?a=+x+", pushes(" x "), Java(pushes("x"), "request-values")),
    get("a value is not expanded again", "/parameter?a=%7Brequest.method%7D", pushes("{request.method}")),
    get(
        "a value is not a replacement pattern",
        "/parameter?a=%241%5C",
        pushes("$1\\"),
        java_throws("request-values"),
    ),
    get("a repeated parameter", "/orders?org=acme&org=globex", BAD_REQUEST, JAVA_TAKES_FIRST),
    get("a repeated parameter that no claim reads", "/parameter?a=1&b=1&b=2", pushes("1")),
    post("a form parameter", "/parameter", FORM, b"a=from+form", pushes("from form")),
    post(
        "a multipart parameter",
        "/parameter",
        MULTIPART,
        b'--edge\r\nContent-Disposition: form-data; name="a"\r\n\r\npart\r\n--edge--\r\n',
        pushes("part"),
        needs=PYTHON,
    ),
    post("a parameter repeated in a form", "/parameter", FORM, b"a=1&a=2", BAD_REQUEST, JAVA_TAKES_FIRST),
    post("query and form agree", "/parameter?a=1", FORM, b"a=1", pushes("1")),
    post("query and form disagree", "/orders?org=acme", FORM, b"org=globex", BAD_REQUEST, JAVA_TAKES_FIRST),
    get("a header", "/header", pushes("acme"), headers={"x-org": "acme"}),
    get("a cookie", "/cookie", pushes("acme"), headers={"Cookie": "a=b; org=acme"}),
    get("static values", "/static", pushes("one", "two")),
    get("a claim of the token", "/user", pushes("alice")),
    get("two placeholders in a sentence", "/sentence?a=acme", pushes("alice of acme")),
    get("a path parameter", "/by-id/42", pushes("42"), Java(pushes(), "new-keys")),
    get("Keycloak's own names are dropped", "/reserved", pushes("kept")),
    Row(
        "facts of the connection",
        placeholders,
        "PUT /shop/connection?a=1",
        ALICE,
        CONNECTION,
        headers=FORWARDED,
    ),
    post("the whole body", "/body", {"Content-Type": "text/plain"}, b"plain words", pushes("plain words")),
    post(
        "a chunked body",
        "/body",
        {"Content-Type": "text/plain"},
        b"in pieces",
        pushes("in pieces"),
        chunked=True,
    ),
    get("no body", "/pointer", pushes()),
    pointer("a string in the body", "acme", pushes("acme")),
    pointer("a number in the body", 12, pushes("12")),
    pointer("a boolean in the body", True, pushes("true")),
    pointer("an array gives several values", ["x", "y"], pushes("x", "y")),
    pointer(
        "an object gives its JSON", {"k": [1, 2]}, pushes('{"k":[1,2]}'), Java(pushes(""), "json-values")
    ),
    pointer("null gives nothing", None, pushes(), Java(pushes("null"), "json-values")),
    post("a pointer to nothing", "/pointer", JSON, b"{}", pushes(), Java(pushes(""), "json-values")),
    post("a body that is not JSON", "/pointer", JSON, b"{broken", BAD_REQUEST, java_throws("json-values")),
    post(
        "each value keeps the text around it",
        "/framed",
        JSON,
        b'{"tags": ["x", "y"]}',
        pushes("tag:x", "tag:y"),
        Java(pushes("x", "y"), "several-values"),
    ),
    Row("global claims", layered, "GET /global", ALICE, pushes(org=["globex"], tier=["gold"])),
    Row(
        "a path's claim replaces the global one",
        layered,
        "GET /both",
        ALICE,
        pushes(org=["acme"], tier=["gold"]),
    ),
    Row(
        "a narrower resource gets the rule's claims",
        layered,
        "GET /albums/7",
        BOB,
        admitted("Album 7", pushed={"org": ["acme"], "tier": ["gold"]}),
    ),
    Row("a service's claim grants", services, "GET /orders", ALICE, admitted("Acme order")),
    Row("a service's claim denies", services, "GET /orders", BOB, DENIED),
    Row(
        "with no pointers every member is a claim",
        services,
        "GET /everything",
        ALICE,
        pushes(org=["acme"], teams=["blue", "red"]),
    ),
    Row("several pointers make one claim", services, "GET /pointers", ALICE, pushes("acme", "blue")),
    *(
        Row(
            f"a value adds no parameter to a {method}",
            services,
            f"GET /{method.lower()}?note=x%26admin%3D1",
            ALICE,
            pushes("x&admin=1", "a", "b", method=[method], names=["note", "pair"]),
        )
        for method in ("GET", "POST")
    ),
    Row("a header has several values", services, "GET /header?note=mine", ALICE, pushes("fixed", "mine")),
    Row(
        "a value adds no header",
        services,
        "GET /header?note=x%0D%0AX-Note:+forged",
        ALICE,
        BAD_REQUEST,
        Java(pushes("fixed", "x  X-Note: forged"), "request-values"),
    ),
    Row("a service that fails", services, "GET /failing", ALICE, UNAVAILABLE, java_throws("server-failure")),
    Row(
        "a service that sends no JSON",
        services,
        "GET /html",
        ALICE,
        UNAVAILABLE,
        java_throws("server-failure"),
    ),
    Row(
        "a service that is unreachable",
        services,
        "GET /unreachable",
        ALICE,
        UNAVAILABLE,
        java_throws("server-failure"),
    ),
]
