"""What docs/security.md says and no test of a single feature holds, also about what is not defended."""

import sys
from pathlib import Path

import httpx
import pytest

import pep_middleware
from pep_middleware import wsgi
from tests.support.app_calls import RequestSpec
from tests.support.fake_keycloak import public, rule
from tests.support.sites import Flask, Wsgi

PACKAGE = Path(pep_middleware.__file__).parent
ENFORCER = (str(PACKAGE / "enforcer"), str(PACKAGE / "client"), str(PACKAGE / "config"))


class Fault(Exception):
    pass


def watching(on_call, function):
    """Calls `on_call` with the code of each of the enforcer's functions that `function` enters."""

    def profile(frame, event, _):
        if event == "call" and frame.f_code.co_filename.startswith(ENFORCER):
            on_call(frame.f_code)

    sys.setprofile(profile)
    try:
        return function()
    finally:
        sys.setprofile(None)


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")  # In closing a generator.
def test_a_failure_in_any_function_of_our_own_admits_nobody(server):
    server.add("Admin", "/admin", to=["alice"])
    site = Wsgi(server.config(public("/*"), path_cache={"lifespan": 0}), server)
    spec, functions, failed = RequestSpec("GET", "/admin", server.token("bob")), {}, 0
    site.call(spec)
    assert watching(functions.setdefault, lambda: site.call(spec)).status == 403

    for broken in functions:

        def fail(code, broken=broken):
            if code is broken:
                raise Fault

        try:
            failed += watching(fail, lambda: site.call(spec)).status >= 500
        except Fault:
            failed += 1
        assert not site.served, broken
    assert failed > 50


@pytest.mark.parametrize("is_sent", [False, True])
def test_a_claim_service_gets_the_token_only_if_its_config_sends_it(server, is_sent):
    server.add("Everything", "/*", to=["alice"])
    server.answer("other", 200, {"tier": "gold"})
    service = {"url": "http://localhost/claims"}
    if is_sent:
        service["headers"] = {"Authorization": "Bearer {keycloak.access_token}"}
    config, alice = server.config(claim_information_point={"http": service}), server.token("alice")
    site = Wsgi(config, http_client=httpx.Client(transport=server))
    assert site.get("/", alice, headers={"Cookie": f"token={alice}"}).status == 200
    (request,) = (call.request for call in server.made("other"))
    assert (alice in f"{request.url} {request.headers.raw} {request.content}") == is_sent
    assert ("authorization" in request.headers) == is_sent


def test_whoever_registers_a_narrower_uri_takes_the_path_over(server):
    server.add("Notes", "/notes/{id}", to=["alice"])
    server.add("Mine", "/notes/7", to=["bob"], owner="bob")
    site = Wsgi(server.config(rule("/notes/{id}", "Notes")), server)
    assert [site.get("/notes/7", server.token(user)).status for user in ("alice", "bob")] == [403, 200]


def test_a_rewritten_path_is_checked_only_if_the_rewriting_is_outside(server):
    def ignoring_case(app):
        return lambda environ, start: app(environ | {"PATH_INFO": environ["PATH_INFO"].lower()}, start)

    server.add("Admin", "/admin", to=["alice"])
    inside, outside = (Wsgi(server.config(public("/*")), server) for _ in range(2))
    inside.app.app, outside.app = ignoring_case(inside.app.app), ignoring_case(outside.app)
    assert [site.get("/ADMIN").status for site in (inside, outside)] == [200, 401]


def test_a_slug_in_another_letter_case_is_guarded_by_the_broader_resource(server):
    server.add("Albums", "/albums/*", to=["bob"])
    server.add("Holiday", "/albums/holiday", to=["alice"])
    site, bob = Flask(server.config(), server), server.token("bob")
    assert [site.get(path, bob).status for path in ("/albums/holiday", "/albums/Holiday")] == [403, 200]


def test_a_stream_goes_on_after_its_token_expires(server):
    def app(environ, start_response):
        start_response("200 OK", [])
        yield b"before "
        server.advance(86_400)
        yield b"after"

    server.add("Everything", "/*", to=["alice"])
    site, spec = Wsgi(server.config(), server), RequestSpec("GET", "/", server.token("alice"))
    site.app = wsgi.PolicyEnforcerMiddleware(app, server.config(), pdp=server)
    assert site.call(spec).body == b"before after"
    assert site.call(spec).status == 401


def test_a_claim_in_an_rpt_is_checked_only_on_a_path_that_pushes_it(server):
    server.add("Orders", to=["alice"])
    pushing = rule("/pushing", "Orders", claims={"tier": "basic"})
    site = Wsgi(server.config(pushing, rule("/other", "Orders"), user_managed_access={}), server)
    rpt = server.rpt("alice", "Orders", claims={"tier": ["gold"]})
    assert [site.get(path, rpt).status for path in ("/pushing", "/other")] == [401, 200]


@pytest.mark.parametrize(
    ("paths", "keys", "calls_keycloak", "calls_provider"),
    [
        ([], {}, False, False),
        ([rule("/notes/*")], {"lazy_load_paths": True}, False, False),
        ([], {"user_managed_access": {}}, True, True),
        ([], {"enforcement_mode": "PERMISSIVE"}, True, False),
        ([public("/*")], {}, True, False),
    ],
    ids=["eager", "lazy", "UMA", "PERMISSIVE", "a disabled catch-all"],
)
def test_what_a_caller_with_no_token_can_cause(server, paths, keys, calls_keycloak, calls_provider):
    server.add("Notes", "/notes/*", to=["alice"])
    asked = []
    config = server.config(*paths, claim_information_point={"mine": {}}, **keys)
    site = Wsgi(config, server, claim_providers={"mine": lambda *_: asked.append(1) or {"a": ["b"]}})
    assert site.get("/notes/7").status == 401
    assert (bool(server.calls), bool(asked)) == (calls_keycloak, calls_provider)
