"""A bad request gets its 4xx. With the server up, a 5xx means that something was raised."""

import traceback
from random import Random

import pytest

import pep_middleware
from tests.support.app_calls import RequestSpec
from tests.support.fake_keycloak import public, rule
from tests.support.sites import Django, Wsgi

PACKAGE = pep_middleware.__path__[0]
PATH_LIMIT = 8192

JUNK = [
    "",
    " ",
    ",",
    ";",
    "=",
    '"',
    "\\",
    "%",
    "%zz",
    "\xff\xfe",
    "\x85",
    "\t",
    "*",
    "{0}",
    "-1",
    "9" * 5000,
    "[" * 50,
]
HEADERS = {
    "Authorization": ["Bearer", "Bearer a.b.c", "Bearer e30.e30.e30", "Bearer \xe9.\xe9.\xe9", "Basic"],
    "Accept": [
        "text/html;q=x",
        "*/*;q=1e999",
        "/",
        "a/b/c",
        "*/json",
        "+json",
        "text/html;level",
        "*/x+json",
    ],
    "Cookie": ["c", "c=1; c=2", 'c="\\777"', 'c="', "=; ;", "t=\xe9", "c=\xff"],
    "Content-Type": [
        "application/json",
        "application/x-www-form-urlencoded",
        "application/x-www-form-urlencoded; charset=nonsense",
        "multipart/form-data; boundary=b",
        "multipart/form-data; boundary=\xe9",
        'multipart/form-data; boundary="',
    ],
    "Content-Length": ["0", "1", "+1", "1e3", "\xb2", "1, 1"],
    "Origin": ["null", "https://\xe9.test", "https://other.test"],
    "Access-Control-Request-Method": ["GET", "\xe9"],
    "Access-Control-Request-Headers": ["x-a, \xe9"],
    "Host": ["[::1", "a:b:c", ":", "a:\xb2"],
    "X-Token": ["Bearer", "a.b.c"],
}
PART = b'--b\r\nContent-Disposition: form-data; name="q"'
BODIES = [
    b"",
    b"\xff\xfe\x00",
    b"q=%ff&&=&%",
    b'{"v": NaN}',
    b'{"v": 1e999}',
    b'{"v": ' + b"9" * 5000 + b"}",
    b'{"v": {"\\ud800": 1}}',
    b"[" * 5000,
    PART,
    PART + b"\r\n\r\n\xff\r\n--b--",
    PART + b'; filename="f"\r\n\r\nx\r\n--b--',
    PART + b"\r\nContent-Type: text/plain; charset=nonsense\r\n\r\nx\r\n--b--",
    b"--b\r\nContent-Disposition: form-data\r\n\r\nx\r\n--b--",
    b"--b\r\n\xff\r\n\r\nx\r\n--b--",
]
CLAIMS = {
    source: f"{{request.{source}}}"
    for source in (
        "parameter['q']",
        "header['origin']",
        "cookie['c']",
        "body['/v']",
        "uri",
        "pathParameter['id']",
    )
}


def random_request(random, token):
    names = random.sample(list(HEADERS), random.randint(0, 3)) + ["Content-Type"] * (random.random() < 0.6)
    headers = {name: random.choice(random.choice([HEADERS[name], HEADERS[name], JUNK])) for name in names}
    segment = random.choice(
        ["7", "7", "7", "%ff", "%", "%20", "%7C", "*", "{x}", "%F0%9F%98%80" * 400, "a/" * 900]
    )
    query = random.choice(["", "q=%ff", "q=\xff", "%&=&q", "&" * 2000, "q=%00", "q=%ED%A0%80"])
    method = random.choice(["GET", "POST", "POST", "OPTIONS", "HEAD", "PROPFIND", "A#B,C"])
    return RequestSpec(
        method,
        f"/albums/{segment}?{query}",
        random.choice([token] * 4 + [None]),
        headers,
        random.choice(BODIES),
    )


@pytest.mark.parametrize(
    "keys",
    [
        {"on_deny_redirect_to": "/no", "http_method_as_scope": True},
        {"user_managed_access": {}, "enable_cors": True, "lazy_load_paths": True},
    ],
    ids=["redirecting", "uma"],
)
def test_no_request_gets_a_5xx(server, framework, keys):
    server.add("All", "/*", scopes=["GET", "POST"], to=["alice"])
    sources = [{"cookie": "t"}, {"header": "X-Token"}]
    config = server.config(rule("/albums/{id}/*", "All", claims=CLAIMS), token_sources=sources, **keys)
    site = framework(config, server)
    random, token, statuses = Random(framework.__name__), server.token("bob"), set()
    for _ in range(50 if framework.is_async else 150):
        spec = random_request(random, token)
        try:
            answer = site.call(spec)
        except (ValueError, LookupError) as error:
            # Django fails on some requests before any middleware runs.
            frames = traceback.extract_tb(error.__traceback__)
            if not issubclass(framework, Django) or any(
                frame.filename.startswith(PACKAGE) for frame in frames
            ):
                raise
            continue
        assert answer.status < 500, (spec.target[:80], str(spec.headers)[:300], spec.body[:80])
        statuses.add(answer.status)
    assert site.served == []
    assert 400 in statuses
    assert len(statuses) >= 3


@pytest.mark.parametrize("accept", HEADERS["Accept"])
def test_no_accept_header_upsets_a_redirect(server, accept):
    site = Wsgi(server.config(on_deny_redirect_to="/no"), server)
    assert site.get("/", headers={"Accept": accept}).status in (302, 401)


@pytest.mark.parametrize(
    "path", ["/open/..", "/open/./x", "/open/%2e%2E/x", "/open/..;/x", "/open/%00", "/open/%0A"]
)
def test_dot_segments_and_control_characters_get_400_even_on_public_paths(server, framework, path):
    answer = framework(server.config(public("/open/*"), rule("/x")), server).get(path)
    assert (answer.status, answer.problem["reason"]) == (400, "bad_path")


def test_dots_within_a_name_are_no_dot_segment(server):
    site = Wsgi(server.config(public("/open/*"), rule("/x")), server)
    for name in (".well-known", "...", "a..b", "..a", "a.", "%252e%252e"):
        assert site.get(f"/open/{name}/x").status == 200


@pytest.mark.parametrize("keys", [{}, {"lazy_load_paths": True}])
def test_a_path_may_be_long_up_to_the_limit(server, framework, keys):
    server.add("All", "/*", to=["alice"])
    site, alice = framework(server.config(**keys), server), server.token("alice")
    assert site.get("/" + "a" * (PATH_LIMIT - 1), alice).status == 200
    assert site.get("/a" * (PATH_LIMIT // 2), alice).status == 200
    assert site.get("/" + "a" * PATH_LIMIT, alice).status == 414


def test_a_deeply_nested_body_never_gets_a_5xx(server):
    server.add("All", "/*", to=["alice"])
    site, alice = (
        Wsgi(server.config(rule("/*", claims={"v": "{request.body['/v']}"})), server),
        server.token("alice"),
    )
    server.answer("decision", 200, [])
    # Around the depth at which Python can still read JSON, but no longer write it.
    bodies = (b'{"v":' + b"[" * depth + b"]" * depth + b"}" for depth in range(850, 1010))
    assert {site.post("/", alice, body=body).status for body in bodies} <= {400, 403}


def test_a_refusal_is_a_short_problem_that_names_no_policy(server, framework):
    server.add("Payroll", "/pay", scopes=["approve"], to=["alice"])
    site, bob = framework(server.config(rule("/pay", GET=["approve"])), server), server.token("bob")
    first, second = site.get("/pay", bob), site.get("/pay", bob)
    assert first.headers["Content-Type"] == "application/problem+json"
    assert first.headers["Cache-Control"] == "no-store"
    assert first.headers["Content-Length"] == str(len(first.body))
    assert first.problem["decision_id"] != second.problem["decision_id"]
    assert not any(word in first.body for word in (b"Payroll", b"approve", b"alice"))
    assert site.send("HEAD", "/pay", bob).body == b""
