"""What the caller gets when a handler's question fails, in each framework."""

import asyncio
import contextlib
import logging
import pickle
import re
import subprocess
import sys

import anyio
import fastapi
import flask
import litestar
import pytest
import quart
import strawberry
from django.core.exceptions import PermissionDenied
from starlette.exceptions import HTTPException as StarletteException
from strawberry.fastapi import GraphQLRouter
from werkzeug.datastructures import WWWAuthenticate
from werkzeug.exceptions import HTTPException

from pep_middleware import PermissionDeniedError, PolicyEnforcer, asgi, authorization_context, wsgi
from pep_middleware.client import AuthzClient, ServerUnavailableError
from tests.enforcer.context.teams import PATHS
from tests.support.app_calls import RequestSpec, answer_in, call, exchange
from tests.support.fake_keycloak import SECRET
from tests.support.realm_client import claims_of
from tests.support.sites import EVERYTHING, FRAMEWORKS, Asgi, FastApi, Flask, Wsgi


@pytest.fixture(params=[*FRAMEWORKS, Wsgi, Asgi], ids=lambda site: site.__name__)
def site_with(request, server):
    """A site whose handler first calls a function with the context."""

    def build(ask=lambda authz: authz.require("Notes", "delete"), keywords=None, **keys):
        class Asking(request.param):
            def note(self, route, request, body):
                ask(authorization_context(request))
                super().note(route, request, body)

        return Asking(server.config(*PATHS, **keys), server, **keywords or {})

    return build


def test_a_failed_require_is_the_usual_refusal(server, site_with, records, caplog):
    told = []
    site = site_with(keywords={"on_decision": lambda _, decision: told.append(decision)})
    assert site.get("/notes/1", server.token("alice")).status == 200
    refused = site.get("/notes/1", server.token("bob"))
    assert (refused.status, refused.problem["reason"]) == (403, "denied")
    assert (refused.headers["Cache-Control"], b"Notes" in refused.body) == ("no-store", False)
    record = records()[-1].decision
    assert record["id"] == refused.problem["decision_id"] == told[-1].id
    assert (record["resources"], record["scopes"], record["rule"]) == (["Notes"], ["delete"], "/notes/*")
    assert (record["subject"], record["source"]) == (told[-2].subject, "server")
    assert [each.getMessage() for each in caplog.records if each.levelno >= logging.ERROR] == []


def test_a_refusal_is_not_cached_with_the_paths_admission(server, site_with):
    wanted = iter(["delete", "view", "delete"])
    site, bob = site_with(lambda authz: authz.require("Notes", next(wanted))), server.token("bob")
    assert [site.get("/notes/1", bob).status for _ in range(3)] == [403, 200, 403]


def test_a_caller_with_no_valid_token_gets_401(site_with):
    site = site_with()
    assert [site.get("/open", token).problem["reason"] for token in (None, "abc")] == [
        "no_token",
        "invalid_token",
    ]
    assert site.get("/open").challenge == 'Bearer realm="shop"'


def test_a_browser_is_redirected(server, site_with):
    refused = site_with(on_deny_redirect_to="/denied", deny_page=True).get("/notes/1", server.token("bob"))
    assert (refused.status, refused.headers["Location"][:20]) == (302, "/denied?decision_id=")


@pytest.mark.parametrize("user", ["bob", None])
def test_under_uma_there_is_a_ticket_for_the_scope_and_the_claims(server, site_with, user):
    site = site_with(lambda authz: authz.require("Notes", "delete", claims={"n": 7}), user_managed_access={})
    refused = site.get("/open", user and server.token(user))
    ticket = WWWAuthenticate.from_header(refused.challenge).parameters["ticket"]
    rpt = (
        AuthzClient(server.config(), pdp=server).authorize(server.token("alice"), ticket=ticket).access_token
    )
    assert (refused.status, site.get("/open", rpt).status) == (401, 200)
    (granted,) = claims_of(rpt)["authorization"]["permissions"]
    assert (granted["rsname"], granted["scopes"], granted["claims"]) == ("Notes", ["delete"], {"n": ["7"]})


@pytest.mark.parametrize("ask", ["can", "require"])
def test_an_outage_is_503(server, site_with, ask):
    server.answer("decision", 500, {"error": "unknown_error"})
    refused = site_with(lambda authz: getattr(authz, ask)("Notes")).get("/notes/1", server.token("alice"))
    assert (refused.status, refused.problem["reason"]) == (503, "server_unavailable")


def test_an_error_from_another_context_is_a_refusal_too(server, site_with):
    def ask(authz):
        with contextlib.suppress(OSError):
            PolicyEnforcer(server.config(), pdp=server).context_for(authz.token).require("Notes", "delete")

    refused = site_with(ask).get("/notes/1", server.token("bob"))
    assert (refused.status, refused.problem["reason"]) == (403, "denied")


def test_a_handler_that_catches_the_error_answers_as_it_likes(server, site_with):
    def ask(authz):
        with pytest.raises(PermissionDeniedError):
            authz.require("Notes", "delete")

    assert site_with(ask).get("/notes/1", server.token("bob")).status == 200


@pytest.mark.parametrize("keys", [{"dry_run": True}, {"enforcement_mode": "DISABLED"}], ids=str)
def test_without_enforcement_require_passes_and_can_is_true_to_the_policies(server, site_with, records, keys):
    site = site_with(**keys)
    assert site.get("/notes/1", server.token("bob")).status == 200
    assert ("would have answered 403" in records()[-1].getMessage()) is ("dry_run" in keys)
    assert not site.context.can("Notes", "delete")


def test_on_deny_makes_the_response(server, framework):
    class Asking(framework):
        def note(self, route, request, body):
            authorization_context(request).require("Notes", "delete")

    site = Asking(server.config(*PATHS), server, on_deny=lambda _, made: framework.response(made.reason, 418))
    answer = site.get("/notes/1", server.token("bob"))
    assert (answer.status, answer.body) == (418, b"denied")


def test_a_refusal_passes_attribute_rules(server, site_with):
    read_id = {"access-operation": ["read"], "attribute": ["note.id"], "decision": "allow"}
    rules = {
        "rule-list": [
            {
                "name": "all",
                "select-rule-list-when": {"context-requirement": ["notes"]},
                "enforcement-restrictions": {"require-subject-match": False},
                "rule": [read_id],
            }
        ]
    }
    paths = [PATHS[0] | {"attributes": {"context": "notes", "prefix": "note"}}]
    refused = site_with(paths=paths, attribute_authorization=rules).get("/notes/1", server.token("bob"))
    assert (refused.status, refused.problem["reason"]) == (403, "denied")


def refusal_by(app, server, *, is_async):
    answer = call(app, RequestSpec("GET", "/notes/1", server.token("bob")), is_async=is_async)
    return answer.status, answer.problem["reason"]


@pytest.mark.parametrize("handled", [Exception, HTTPException, 403])
@pytest.mark.parametrize("debug", [False, True])
def test_flasks_error_handlers_do_not_get_in_the_way(server, handled, debug):
    app = flask.Flask(__name__)
    app.debug = debug
    app.get("/notes/1")(lambda: authorization_context(flask.request).require("Notes", "delete"))
    app.errorhandler(handled)(lambda error: ("the app's page", 400))
    app.wsgi_app = wsgi.PolicyEnforcerMiddleware(app.wsgi_app, server.config(*PATHS), pdp=server)
    assert refusal_by(app, server, is_async=False) == (403, "denied")


def fastapi_app(handler):
    app = fastapi.FastAPI()
    app.get("/notes/1")(handler)

    @app.middleware("http")
    async def passing(request, call_next):
        return await call_next(request)

    return app


async def requiring(request: fastapi.Request):
    await authorization_context(request).arequire("Notes", "delete")


async def requiring_in_tasks(request: fastapi.Request):
    async with asyncio.TaskGroup() as tasks:
        tasks.create_task(requiring(request))
        tasks.create_task(authorization_context(request).arequire("Notes", "edit"))


def mounted():
    app = fastapi.FastAPI()
    app.mount("/", fastapi_app(requiring))
    return app


def litestar_app():
    @litestar.get("/notes/1")
    async def handler(request: litestar.Request) -> None:
        await requiring(request)

    return litestar.Litestar([handler], logging_config=None)


def quart_app():
    app = quart.Quart(__name__)

    @app.get("/notes/1")
    async def handler():
        await requiring(quart.request)

    return app


@pytest.mark.parametrize(
    "build",
    [
        lambda: fastapi_app(requiring),
        lambda: fastapi_app(requiring_in_tasks),
        mounted,
        litestar_app,
        quart_app,
    ],
)
def test_a_framework_that_has_made_the_error_a_500(server, build):
    app = asgi.PolicyEnforcerMiddleware(build(), server.config(*PATHS), pdp=server)
    assert refusal_by(app, server, is_async=True) == (403, "denied")


def test_the_apps_own_fault_is_not_hidden(server, driver):
    class Faulty(driver):
        def note(self, route, request, body):
            try:
                authorization_context(request).require("Notes", "delete")
            except PermissionDeniedError:
                raise KeyError("the app's") from None

    with pytest.raises(KeyError):
        Faulty(server.config(*PATHS), server).get("/notes/1", server.token("bob"))


def test_a_response_that_has_begun_is_cut_off(server):
    def app(environ, start_response):
        start_response("200 OK", [])
        authorization_context(environ).require("Notes", "delete")

    async def async_app(scope, receive, send):
        await send({"type": "http.response.start", "status": 200, "headers": []})
        await requiring(scope)

    for kind, inner in ((wsgi, app), (asgi, async_app)):
        with pytest.raises(PermissionDeniedError):
            refusal_by(
                kind.PolicyEnforcerMiddleware(inner, server.config(*PATHS), pdp=server),
                server,
                is_async=kind is asgi,
            )


@pytest.mark.parametrize("accepts", [False, True])
def test_a_websocket_is_refused_or_closed(server, accepts):
    app = fastapi.FastAPI()
    app.add_middleware(asgi.PolicyEnforcerMiddleware, config=server.config(*PATHS), pdp=server)

    @app.websocket("/notes/1")
    async def chat(socket: fastapi.WebSocket):
        if accepts:
            await socket.accept()
        await requiring(socket)

    scope = RequestSpec("GET", "/notes/1", server.token("bob")).scope()
    scope |= {"type": "websocket", "extensions": {"websocket.http.response": {}}}
    sent = anyio.run(exchange, app, scope, [{"type": "websocket.connect"}])
    if accepts:
        assert sent[1:] == [{"type": "websocket.close", "code": 1008}]
    else:
        assert (sent[0]["type"], answer_in(sent).status) == ("websocket.http.response.start", 403)


def test_the_id_is_in_the_log_of_an_app_that_has_set_up_none():
    script = """if True:
        import logging
        from werkzeug.test import Client
        from pep_middleware.wsgi import PolicyEnforcerMiddleware
        config = {"realm": "r", "auth-server-url": "http://127.0.0.1:1", "resource": "a"}
        config["credentials"] = {"secret": "s"}
        client = Client(PolicyEnforcerMiddleware(None, config))
        print(client.get("/").json["decision_id"])
        logging.getLogger("pep_middleware").setLevel("WARNING")
        client.get("/")
    """
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    (line,) = run.stderr.splitlines()
    assert line.endswith(f"[decision {run.stdout.strip()}]")


@pytest.mark.parametrize(
    ("ask", "user", "script", "reason"),
    [
        (lambda authz: authz.require("Nots"), None, None, "no_token"),
        (lambda authz: authz.require("Nots"), "bob", None, "resource_not_found"),
        (lambda authz: authz.require("Notes", "delete"), "bob", "ticket", "server_unavailable"),
        (lambda authz: authz.require("Notes", "delete"), "bob", "decision", "server_unavailable"),
        (lambda authz: authz.select([1], lambda _: raised_by_the_app()), "bob", None, "denied"),
    ],
)
def test_under_uma_there_is_no_ticket_for_what_cannot_have_one(server, ask, user, script, reason):
    class Asking(Wsgi):
        def note(self, route, request, body):
            ask(authorization_context(request))

    if script:
        server.answer(script, 500, {"error": "unknown_error"})
    refused = Asking(server.config(*PATHS, user_managed_access={}), server).get(
        "/open", user and server.token(user)
    )
    assert (refused.problem["reason"], "UMA" in refused.challenge) == (reason, False)


def raised_by_the_app():
    raise PermissionDeniedError


def test_a_crash_after_a_caught_denial_is_a_500(server, framework):
    class Faulty(framework):
        def note(self, route, request, body):
            with contextlib.suppress(PermissionDeniedError):
                authorization_context(request).require("Notes", "delete")
            raise KeyError("the app's")

    site, spec = Faulty(server.config(*PATHS), server), RequestSpec("GET", "/notes/1", server.token("bob"))
    if framework is not FastApi:
        assert site.call(spec).status == 500
        return
    app, statuses = site.unprotected(EVERYTHING), []

    async def send(message):
        statuses.append(message.get("status"))

    async def receive():
        return {"type": "http.request"}

    wrapped = asgi.PolicyEnforcerMiddleware(app, server.config(*PATHS), pdp=server)
    with pytest.raises(KeyError):
        anyio.run(wrapped, spec.scope(), receive, send)
    assert statuses[0] == 500


@pytest.mark.parametrize("is_down", [False, True])
def test_the_error_is_the_frameworks_own_denial_and_safe_to_show(server, framework, caplog, is_down):
    caught = []

    class Catching(framework):
        def note(self, route, request, body):
            with pytest.raises(ServerUnavailableError if is_down else PermissionDeniedError) as raised:
                authorization_context(request).require("Notes", "delete")
            caught.append(raised.value)
            super().note(route, request, body)

    if is_down:
        server.answer("decision", 500, {"error": "unknown_error"})
    caplog.set_level(logging.INFO)
    Catching(server.config(*PATHS), server).get("/notes/1", server.token("bob"))
    (error,), inner = caught, "localhost:8080" if is_down else "Notes"
    own = {Flask: HTTPException, FastApi: StarletteException}.get(framework, PermissionDenied)
    assert isinstance(error, own)
    assert inner not in f"{error} {error!r} {getattr(error, 'detail', '')}"
    assert inner in error.log_message
    assert inner in caplog.text
    assert pickle.loads(pickle.dumps(error)).log_message == error.log_message


@pytest.mark.parametrize("handled", [StarletteException, 403, Exception])
def test_starlettes_exception_handlers_do_not_get_in_the_way(server, handled):
    app, crashes = fastapi.FastAPI(), []
    app.get("/notes/1")(requiring)
    app.add_exception_handler(handled, lambda request, error: fastapi.Response("the app's page", 400))

    @app.middleware("http")
    async def reporting(request, call_next):
        try:
            return await call_next(request)
        except Exception as error:
            crashes.append(error)
            raise

    app.add_middleware(asgi.PolicyEnforcerMiddleware, config=server.config(*PATHS), pdp=server)
    assert (refusal_by(app, server, is_async=True), crashes) == ((403, "denied"), [])


@pytest.mark.parametrize("secret", [SECRET, "wrong"])
def test_a_graphql_error_names_nothing_of_ours(server, secret):
    @strawberry.type
    class Query:
        @strawberry.field
        async def note(self, info: strawberry.Info) -> str:
            await requiring(info.context["request"])

    app = fastapi.FastAPI()
    app.include_router(GraphQLRouter(strawberry.Schema(Query)), prefix="/notes/graphql")
    config = server.config(*PATHS, credentials={"secret": secret})
    app.add_middleware(asgi.PolicyEnforcerMiddleware, config=config, pdp=server)
    spec = RequestSpec("GET", "/notes/graphql?query={note}", server.token("bob"))
    (error,) = call(app, spec, is_async=True).problem["errors"]
    assert not re.search("Notes|delete|localhost|api", error["message"])


@pytest.mark.parametrize("path", ["/open", "/notes/1"])
def test_every_way_of_asking_pushes_the_configured_claims(server, path):
    server.api.set_policy(
        "Not abroad",
        "regex",
        targetClaim="from",
        pattern="abroad",
        targetContextAttributes=True,
        logic="NEGATIVE",
    )
    server.add("Reports", scopes=["view"], to=["Not abroad"])
    points = {"claims": {"from": "{request.header['x-from']}"}}
    site = Wsgi(server.config(*PATHS, claim_information_point=points), server)
    for place, expected in (("home", True), ("abroad", False)):
        site.get(path, server.token("alice"), headers={"x-from": place})
        authz = site.context
        fetched = [each.resource_name for each in authz.fetch_permissions()]
        answers = authz.can("Reports"), bool(authz.permitted(["Reports"])), "Reports" in fetched
        assert answers == (expected,) * 3
