"""What placeholders take from a request, and that it stays data."""

import json
from urllib.parse import quote

import httpx
import pytest

from tests.support.fake_keycloak import rule
from tests.support.sites import FastApi, Wsgi

JSON = {"Content-Type": "application/json"}
FORM = {"Content-Type": "application/x-www-form-urlencoded"}


@pytest.fixture
def alice(server):
    server.add("All", "/*", to=["alice"])
    return server.token("alice")


@pytest.fixture
def push(server, alice):
    """The values that are pushed for one template, or the status of the refusal."""

    def push(template, target="/", kind=Wsgi, **details):
        site = kind(server.config(rule("/*", claims={"it": template})), server)
        status = site.post(target, alice, **details).status
        return server.made("decision")[-1].pushed.get("it", []) if status == 200 else status

    return push


def test_every_placeholder_reads_the_same_in_every_framework(server, alice, framework):
    expected = {
        "request.parameter['q']": ["ü &+"],
        "request.parameter['empty']": [""],
        "request.header['x-TEAM']": ["blue"],
        "request.header['Content-Type']": ["application/json"],
        "request.cookie['c']": ["2"],
        "request.pathParameter['id']": ["é %41"],
        "request.remoteAddr": ["192.0.2.7"],
        "request.method": ["POST"],
        "request.uri": ["/app/albums/é %41"],
        "request.relativePath": ["/albums/é %41"],
        "request.secure": ["false"],
        "request.body['/a/0/b~1c']": ["1", "true", "x"],
        "request.body": ['{"a": [{"b/c": [1, true, "x"]}]}'],
        "keycloak.access_token['/preferred_username']": ["alice"],
        "keycloak.access_token": [alice],
    }
    missing = [f"request.{source}['no']" for source in ("parameter", "header", "cookie")]
    missing += ["request.body['/a/1']", "keycloak.access_token['/no']"]
    claims = {name: f"{{{name}}}" for name in (*expected, *missing)}
    site = framework(server.config(rule("/albums/{id}", "All", claims=claims)), server)
    headers = JSON | {"X-Team": "blue", "Cookie": "b=1; c=2"}
    headers |= {
        "X-Forwarded-For": "10.0.0.1",
        "X-Forwarded-Proto": "https",
        "Forwarded": "for=10.0.0.1;proto=https",
    }
    target, body = "/app/albums/%C3%A9%20%2541?q=%C3%BC+%26%2B&empty=", expected["request.body"][0].encode()
    assert site.post(target, alice, headers=headers, body=body, mount="/app").status == 200
    assert server.made("decision")[-1].pushed == expected


def test_a_repeated_header_is_refused_where_the_handler_would_see_only_one_value(push):
    twice = [("X-Team", "secret"), ("X-Team", "public")]
    assert push("{request.header['X-Team']}", kind=FastApi, headers=twice) == 400
    assert push("{request.header['X-Team']}", kind=Wsgi, headers=twice) == ["secret,public"]
    assert push("{request.method}", kind=FastApi, headers=twice) == ["POST"]


def test_secure_follows_the_connection(push, framework):
    assert push("{request.secure}", kind=framework, scheme="https") == ["true"]


@pytest.mark.parametrize(
    "value",
    [
        "{keycloak.access_token}",
        "{request.method}",
        "${env.HOME}",
        '"],"admin":["true',
        "\\1 $0 %s {0}",
        "%41",
    ],
)
def test_a_value_is_never_read_as_anything_but_text(push, value):
    assert push("<{request.parameter['q']}>{request.method}", f"/?q={quote(value)}") == [f"<{value}>POST"]
    assert push("{request.header['h']}", headers={"h": value}) == [value]
    assert push("{request.body['/v']}", body=json.dumps({"v": value}).encode()) == [value]


def test_text_around_a_placeholder_is_kept_for_each_value_and_for_no_missing_one(push):
    assert push("team:{request.body['/v']}", body=b'{"v": ["a", "b"]}') == ["team:a", "team:b"]
    assert push("team:{request.body['/v']}", body=b'{"v": null}') == []


@pytest.mark.parametrize(
    ("query", "form", "expected"),
    [
        ("q=1", b"", ["1"]),
        ("", b"q=2", ["2"]),
        ("q=1", b"q=1", ["1"]),
        ("q=1&other=1&other=2", b"", ["1"]),
        ("a=1;q=2", b"", []),
        ("q=1", b"q=2", 400),
        ("q=1&q=2", b"", 400),
        ("q=1&q=1", b"", 400),
        ("q=1&%71=2", b"", 400),
        ("q=1&q", b"", 400),
        ("", b"q=1&q=2", 400),
    ],
)
def test_a_parameter_must_have_one_value(push, query, form, expected):
    assert push("{request.parameter['q']}", f"/?{query}", headers=FORM, body=form) == expected


@pytest.mark.parametrize(
    ("template", "headers", "body"),
    [
        ("{request.cookie['c']}", {"Cookie": "c=1; c=2"}, b""),
        ("{request.cookie['c']}", {"Cookie": 'c=1; a="x; c=2; b="'}, b""),
        ("{request.body['/v']}", JSON, b'{"v": 1, "v": 2}'),
        ("{request.body['/v']}", JSON, b'{"v": 1'),
        ("{request.body['/v']}", JSON, b'{"v": "\\ud800"}'),
        ("{request.body['/v']}", {"Content-Encoding": "gzip"}, b"\x1f\x8b\x08"),
        ("{request.parameter['q']}", {"Content-Type": FORM["Content-Type"] + "; charset=utf-16"}, b"q=1"),
        ("{request.parameter['q']}", {"Content-Type": "multipart/form-data"}, b"q=1"),
    ],
)
def test_a_value_that_the_app_might_read_otherwise_is_refused(push, template, headers, body):
    assert push(template, headers=headers, body=body) == 400


@pytest.mark.parametrize("media_type", ["text/plain", "APPLICATION/JSON", "application/vnd.api+json"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_neither_media_type_nor_encoding_hides_a_value(push, media_type, encoding):
    body = '{"\\u0076": "é"}'.encode(encoding)
    assert push("{request.body['/v']}", headers={"Content-Type": media_type}, body=body) == ["é"]


def test_values_are_limited_in_number_and_length(push):
    def body(value):
        return {"body": json.dumps({"v": value}).encode()}

    assert len(push("{request.body['/v']}", **body(list(range(1000))))) == 1000
    assert push("{request.body['/v']}", **body(list(range(1001)))) == 413
    assert push("{request.body['/v']}" * 4, **body(list(range(1000)))) == 413
    assert push("{request.body['/v']}", **body("x" * 8000)) == ["x" * 8000]
    assert push("{request.body['/v']}", **body("x" * 70_000)) == 413


class TestClaimService:
    @pytest.fixture
    def ask(self, server, alice):
        def ask(value, method="GET", place="parameters"):
            service = {"url": "http://localhost/claims?fixed=1", "method": method}
            service[place] = {"v": "{request.body['/v']}"}
            config = server.config(claim_information_point={"http": service})
            site = Wsgi(config, http_client=httpx.Client(transport=server))
            return site.post("/", alice, body=json.dumps({"v": value}).encode())

        server.answer("other", 200, {"tier": "{request.method}"})
        return ask

    @pytest.mark.parametrize("value", ["1&admin=true", "1#", "../../x?y", "a\r\nX-Admin: 1", "é+ %26"])
    def test_a_value_adds_no_parameter(self, server, ask, value):
        assert [ask(value, method).status for method in ("GET", "POST")] == [200, 200]
        by_get, by_post = server.made("other")
        assert by_get.request.url.params.multi_items() == [("fixed", "1"), ("v", value)]
        assert (by_post.request.url.raw_path, by_post.form) == (b"/claims?fixed=1", {"v": [value]})

    @pytest.mark.parametrize("value", ["a\r\nX-Admin: 1", "a\nb", "a\rb", "a\0"])
    def test_a_value_adds_no_header(self, server, ask, value):
        assert ask(value, place="headers").status == 400
        assert server.made("other") == []

    def test_its_answer_is_data_too(self, server, ask):
        assert ask("1").status == 200
        assert server.made("decision")[-1].pushed == {"tier": ["{request.method}"]}

    @pytest.mark.parametrize(
        ("status", "body"), [(500, {}), (404, {}), (302, {}), (200, b"<html>"), (200, [])]
    )
    def test_its_failure_admits_nobody(self, server, ask, status, body):
        server.answer("other", status, body)
        assert ask("1").problem["reason"] == "claim_provider_failed"
        assert server.made("decision") == []
