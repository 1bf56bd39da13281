"""The keywords that take the user's own code: `on_deny`, `token_source`, `claim_providers`, `http_client`."""

import json
import subprocess
import sys

import anyio
import httpx
import pytest
from django.utils.asyncio import async_unsafe

from pep_middleware import ConfigError, Request
from tests.support.decision_cache import pipeline_runs
from tests.support.fake_keycloak import public, rule
from tests.support.paths import ROOT
from tests.support.sites import Asgi, AsyncDjango, Wsgi


@pytest.fixture
def alice(server):
    server.add("Album", "/albums/*", scopes=["view"], to=["alice"])
    return server.token("alice")


def as_async(function):
    async def hook(*arguments):
        await anyio.lowlevel.checkpoint()
        return function(*arguments)

    return hook


def as_async_object(function):
    return type("Hook", (), {"__call__": staticmethod(as_async(function))})()


@pytest.fixture(
    params=[lambda function: function, as_async, as_async_object], ids=["plain", "async", "object"]
)
def written(request):
    return request.param


def raising(error):
    def hook(*_):
        raise error

    return hook


class TestOnDeny:
    def test_it_gets_the_decision_and_replaces_the_response(self, server, alice, framework, written):
        seen = []

        def on_deny(request, decision):
            seen.append(
                (request.path, decision.allowed, decision.status, decision.reason, decision.resources)
            )
            return framework.response("mine", 418)

        site = framework(server.config(), server, on_deny=written(on_deny))
        assert site.get("/albums/1", alice).status == 200
        answer = site.get("/albums/1", server.token("bob"))
        assert (answer.status, answer.body) == (418, b"mine")
        assert seen == [("/albums/1", False, 403, "denied", ("Album",))]

    @pytest.mark.parametrize(
        "hook",
        [
            lambda *_: None,
            lambda *_: True,
            lambda *_: ("text", 200),
            raising(OSError()),
            raising(StopIteration()),
        ],
        ids=["None", "True", "a tuple", "raises", "stops"],
    )
    def test_anything_but_a_response_leaves_the_usual_refusal(self, server, framework, hook):
        answer = framework(server.config(), server, on_deny=hook).get("/albums/1")
        assert (answer.status, answer.challenge) == (401, 'Bearer realm="shop"')

    def test_it_sees_every_kind_of_refusal_with_the_headers_to_send(self, server, alice):
        seen = []
        site = Wsgi(
            server.config(user_managed_access={}), server, on_deny=lambda _, decision: seen.append(decision)
        )
        with server.pdp.outage():
            answers = [site.get("/albums/1", alice)]
        answers += [site.get("/albums/1"), site.get("/albums/../1"), site.get("/other", alice)]
        assert [decision.status for decision in seen] == [503, 401, 400, 403]
        for decision, answer in zip(seen, answers, strict=True):
            assert decision.id == answer.problem["decision_id"]
            assert dict(decision.headers).get("WWW-Authenticate", "") == answer.challenge


class TestTokenSource:
    def test_its_token_is_verified_and_decided_like_any(self, server, alice, framework, written):
        sessions = {"a": alice, "b": server.token("bob"), "c": alice[:-8], "d": ""}
        source = written(lambda request: sessions.get(request.cookies.get("session")))
        site = framework(server.config(), server, token_source=source)
        statuses = [site.get("/albums/1", headers={"Cookie": f"session={name}"}).status for name in "abcde"]
        assert statuses == [200, 403, 401, 401, 401]

    def test_a_bad_token_is_not_passed_over_for_the_next_source(self, server, alice):
        config = server.config(token_sources=[{"header": "X-Token"}, {"cookie": "t"}])
        site = Wsgi(config, server, token_source=lambda _: alice)
        assert site.get("/albums/1").status == 200
        for headers in (
            {"Authorization": "Bearer junk", "X-Token": alice},
            {"X-Token": "junk", "Cookie": f"t={alice}"},
            {"Cookie": "t=junk"},
            {"Cookie": f"t={alice}; t=junk"},
        ):
            assert site.get("/albums/1", headers=headers).status == 401

    @pytest.mark.parametrize(
        "hook", [raising(OSError()), raising(StopIteration()), lambda _: True, lambda _: b"x"]
    )
    def test_its_failure_closes_protected_paths_and_leaves_public_ones(self, server, alice, driver, hook):
        site = driver(server.config(public("/health"), rule("/albums/*")), server, token_source=hook)
        assert [site.get(path).status for path in ("/albums/1", "/health")] == [503, 200]

    def test_under_async_django_it_may_use_the_orm(self, server, alice):
        site = AsyncDjango(server.config(), server, token_source=async_unsafe(lambda _: alice))
        assert site.get("/albums/1").status == 200


def with_provider(kind, server, provider, block=None):
    entry = rule("/albums/{id}", "Album", claim_information_point={"mine": block or {}})
    return kind(server.config(entry), server, claim_providers={"mine": provider})


class TestClaimProviders:
    def test_it_gets_its_block_and_the_request(self, server, alice, framework, written):
        def provider(block, request):
            facts = request.method, request.mount_point, request.path, request.host, request.remote_addr
            return {
                "block": [json.dumps(block)],
                "facts": facts,
                "values": [request.headers["X-A"], request.query["q"], request.path_parameters["id"]],
                "user": [request.claims["preferred_username"]],
            }

        block = {"Any_Key": ["{request.nonsense}", 1]}
        site = with_provider(framework, server, written(provider), block)
        headers = {"x-a": "1", "Host": "App.test:8443"}
        assert site.post("/m/albums/%C3%A9?q=%C3%BC", alice, headers=headers, mount="/m").status == 200
        assert server.made("decision")[-1].pushed == {
            "block": [json.dumps(block)],
            "facts": ["POST", "/m", "/albums/é", "app.test", "192.0.2.7"],
            "values": ["1", "ü", "é"],
            "user": ["alice"],
        }

    def test_what_it_changes_does_not_reach_the_next_request(self, server, alice):
        def provider(block, request):
            block["seen"].append(request.path)
            request.claims["preferred_username"] = "admin"
            return {"seen": block["seen"]}

        site = with_provider(Wsgi, server, provider, {"seen": []})
        assert [site.get(path, alice).status for path in ("/albums/1", "/albums/2")] == [200, 200]
        assert server.made("decision")[-1].pushed == {"seen": ["/albums/2"]}
        assert site.context.claims["preferred_username"] == "alice"

    @pytest.mark.parametrize(
        "outcome",
        [
            OSError(),
            KeyError(),
            StopIteration(),
            None,
            True,
            [],
            {"a": "text"},
            {"a": [1]},
            {"a": None},
            {1: ["a"]},
        ],
        ids=repr,
    )
    def test_its_failure_admits_nobody_and_is_logged_by_name(self, server, alice, driver, outcome, caplog):
        provider = raising(outcome) if isinstance(outcome, Exception) else lambda *_: outcome
        answer = with_provider(driver, server, provider).get("/albums/1", server.rpt("alice"))
        assert (answer.status, answer.problem["reason"]) == (503, "claim_provider_failed")
        assert "'mine'" in caplog.text
        assert server.made("decision") == []

    def test_it_gets_the_body_only_if_it_says_that_it_needs_it(self, server, alice, framework):
        def provider(block, request):
            return {"body": [request.body.decode()]}

        assert with_provider(framework, server, provider).post("/albums/1", alice, body=b"abc").status == 503
        provider.needs_body = True
        site = with_provider(framework, server, provider)
        assert site.post("/albums/1", alice, body=b"abc").status == 200
        assert (server.made("decision")[-1].pushed, site.served[-1].body) == ({"body": ["abc"]}, b"abc")

    def test_an_installed_one_is_found_by_its_entry_point(self, tmp_path):
        (tmp_path / "geo.py").write_text("def provide(block, request): return {'zone': [block['zone']]}")
        (info := tmp_path / "geo-1.dist-info").mkdir()
        (info / "METADATA").write_text("Name: geo\nVersion: 1\n")
        (info / "entry_points.txt").write_text("[pep_middleware.claim_providers]\ngeo = geo:provide\n")
        # Entry points are read once in a process.
        program = f"""if True:
            import sys; sys.path.append({str(tmp_path)!r})
            from pep_middleware.wsgi import PolicyEnforcerMiddleware
            from tests.support.fake_keycloak import FakeKeycloak
            from tests.support.app_calls import RequestSpec, call_wsgi
            server = FakeKeycloak()
            server.add("All", "/*")
            config = server.config(claim_information_point={{"geo": {{"zone": "north"}}}})
            app = PolicyEnforcerMiddleware(None, config, pdp=server)
            call_wsgi(app, RequestSpec("GET", "/", server.token("bob")).environ())
            print(server.made("decision")[0].pushed)
        """
        output = subprocess.check_output([sys.executable, "-c", program], cwd=ROOT, text=True)
        assert output.strip() == "{'zone': ['north']}"


class TestHttpClient:
    def test_all_calls_go_through_it_and_it_stays_open(self, server, alice, framework):
        options = {"transport": server, "headers": {"X-Mine": "1"}}
        clients = httpx.Client(**options), httpx.AsyncClient(**options)
        server.answer("other", 200, {"a": "1"})
        config = server.config(claim_information_point={"http": {"url": "http://localhost/claims"}})
        assert framework(config, http_client=clients).get("/albums/1", alice).status == 200
        assert {call.kind for call in server.calls} >= {"keys", "lookup", "other", "decision"}
        assert all(call.request.headers["X-Mine"] == "1" for call in server.calls)
        assert not any(client.is_closed for client in clients)

    def test_it_follows_no_redirect_with_our_credentials(self, server, alice):
        server.scripts["decision"] = lambda _: httpx.Response(307, headers={"Location": "/elsewhere"})
        site = Wsgi(server.config(), http_client=httpx.Client(transport=server, follow_redirects=True))
        assert site.get("/albums/1", alice).status == 503
        assert server.made("other") == []

    def test_one_of_the_wrong_kind_is_refused_at_the_start(self, server):
        with pytest.raises(ConfigError, match="AsyncClient"):
            Asgi(server.config(), http_client=httpx.Client(transport=server))
        with pytest.raises(ConfigError, match=r"httpx\.Client"):
            Wsgi(server.config(), http_client=httpx.AsyncClient(transport=server))


@pytest.mark.parametrize(
    ("keywords", "named"),
    [
        ({"on_denied": print}, "'on_deny'"),
        ({"on_deny": "a.name"}, "on_deny"),
        ({"token_source": "cookie"}, "token_source"),
        ({"claim_providers": {"http": print}}, "built-in"),
        ({"claim_providers": [print]}, "claim_providers"),
        ({"http_client": "a client"}, "http_client"),
    ],
)
def test_a_bad_keyword_is_a_config_error(server, keywords, named):
    with pytest.raises(ConfigError, match=named):
        Wsgi(server.config(), server, **keywords)


class TestRequest:
    def test_a_hook_can_set_its_attributes_for_later_hooks(self, server, alice, driver):
        seen = []

        def config(request):
            request.path, request.method, request.path_parameters = "/albums/2", "GET", {"a": "b"}
            request.native = request.native
            return server.config()

        site = driver(config, server, on_decision=lambda request, made: seen.append((request, made)))
        assert site.get("/albums/1", alice).status == 200
        ((request, decision),) = seen
        assert (request.path, decision.path, request.path_parameters) == (
            "/albums/2",
            "/albums/2",
            {"a": "b"},
        )

    def test_a_hooks_unit_test_can_make_one_or_a_subclass(self):
        class Fake(Request):
            host = "acme.example.com"

            def __init__(self, path):
                self.method, self.path = "GET", path

        plain = Request()
        plain.method, plain.path = "POST", "/a"
        assert (repr(plain), plain.claims, plain.path_parameters) == ("<Request POST '/a'>", {}, {})
        assert (repr(Fake("/b")), Fake("/b").host) == ("<Request GET '/b'>", "acme.example.com")

    def test_what_a_hook_changes_does_not_reach_the_next_cached_request(self, server, alice, driver):
        seen = []

        def meddle(request, decision):
            seen.append(dict(decision.claims))
            decision.claims.clear()

        config = server.config(rule("/albums/{id}", "Album", claims={"id": "{request.pathParameter['id']}"}))
        site = driver(config, server, on_decision=meddle)
        with pipeline_runs() as runs:
            assert [site.get("/albums/1", alice).status for _ in range(3)] == [200] * 3
        assert (runs, seen) == (["/albums/1"], [{"id": None}] * 3)
