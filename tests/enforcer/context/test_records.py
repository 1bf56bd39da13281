"""The decision records of a handler's questions."""

import asyncio
import contextlib
import logging

import anyio
import anyio.to_thread
import pytest

from pep_middleware import PermissionDeniedError, PolicyEnforcer, asgi, authorization_context
from pep_middleware.runtime.flows import this_loop
from tests.enforcer.context.teams import PATHS
from tests.support.app_calls import RequestSpec, exchange
from tests.support.sites import FRAMEWORKS, Asgi, Wsgi


@pytest.fixture
def told():
    return []


@pytest.fixture(params=[*FRAMEWORKS, Wsgi, Asgi], ids=lambda site: site.__name__)
def site_with(request, server, told):
    """A site whose handler first calls a function with the context. Its hook is async."""

    async def on_decision(request, decision):
        await anyio.sleep(0)
        told.append(decision)

    def build(ask, **keys):
        class Asking(request.param):
            def note(self, route, request, body):
                ask(authorization_context(request))
                super().note(route, request, body)

        return Asking(server.config(*PATHS, **keys), server, on_decision=on_decision)

    return build


def summary(decisions):
    return [(each.question, each.as_dict()["outcome"], each.reason, each.status) for each in decisions]


def test_each_question_has_one_record(server, site_with, told, records):
    def ask(authz):
        authz.require("Notes", "view", claims={"team": "red"})
        authz.can("Notes", "delete")
        authz.select(["red", "blue", "red"], "Notes", "edit", claims=lambda team: {"team": team})
        authz.fetch_permissions()
        with contextlib.suppress(PermissionDeniedError):
            authz.require("Notes", "delete")

    assert site_with(ask).get("/notes/1", server.token("bob")).status == 200
    assert summary(told) == [
        (None, "admitted", "valid_token", None),
        ("require", "admitted", "granted", None),
        ("can", "answered", "denied", None),
        ("select", "answered", "granted", None),
        ("fetch_permissions", "answered", "granted", None),
        ("require", "refused", "denied", 403),
    ]
    assert [each.decision for each in records()] == [each.as_dict() for each in told]
    assert [each.levelname for each in records()] == ["DEBUG"] * 5 + ["INFO"]
    assert len({each.id for each in told}) == 6
    path, granted, _, selected, *_ = told
    assert (granted.resources, granted.scopes, granted.claims) == (("Notes",), ("view",), {"team": None})
    assert (granted.subject, granted.path, granted.source) == (path.subject, "/notes/1", "server")
    assert (selected.resources, selected.detail) == (("Notes",), "the caller is granted 2 of 3 items")


@pytest.mark.parametrize(
    ("keys", "reason", "status"),
    [
        ({}, "denied", 403),
        ({"on_deny_redirect_to": "/denied"}, "denied", 302),
        ({"user_managed_access": {}}, "permission_required", 401),
    ],
)
def test_the_record_of_a_refusal_is_what_the_caller_got(server, site_with, told, keys, reason, status):
    def ask(authz):
        with contextlib.suppress(PermissionDeniedError):
            authz.require("Notes", "edit")
        authz.require("Notes", "delete")

    refused = site_with(ask, **keys).get("/open", server.token("bob"))
    assert summary(told[1:]) == [
        ("require", "refused", "denied", 403),
        ("require", "refused", reason, status),
    ]
    assert (refused.status, refused.problem["decision_id"]) == (status, told[-1].id)
    assert told[-1].scopes == ("delete",)


def test_a_can_that_fails_has_one_record(server, site_with, told):
    server.answer("decision", 500, {"error": "unknown_error"})
    refused = site_with(lambda authz: authz.can("Notes")).get("/notes/1", server.token("bob"))
    assert summary(told[1:]) == [("can", "refused", "server_unavailable", 503)]
    assert refused.problem["decision_id"] == told[-1].id


def test_a_crash_loses_no_record(server, site_with, told):
    def ask(authz):
        authz.require("Notes", "view")
        raise KeyError

    with contextlib.suppress(KeyError):
        site_with(ask).get("/notes/1", server.token("bob"))
    assert summary(told[1:]) == [("require", "admitted", "granted", None)]


def test_the_hook_stays_out_of_the_handlers_transaction(server, site_with, told):
    def ask(authz):
        authz.require("Notes", "view")
        assert len(told) == 1

    assert site_with(ask).get("/notes/1", server.token("bob")).status == 200
    assert len(told) == 2


@pytest.mark.parametrize("way", ["in a thread", "on the loop", "async"])
def test_once_the_response_has_begun_an_async_hook_still_runs_on_the_apps_loop(server, loop, way):
    async def main():
        loops = []
        was_told = anyio.Event()

        async def on_decision(request, decision):
            if decision.question:
                loops.append(this_loop())
                was_told.set()

        async def app(scope, receive, send):
            await send({"type": "http.response.start", "status": 200, "headers": []})
            authz = authorization_context(scope)
            if way == "in a thread":
                await anyio.to_thread.run_sync(authz.require, "Notes", "view")
            elif way == "on the loop":
                authz.require("Notes", "view")
            else:
                await authz.arequire("Notes", "view")
            with anyio.fail_after(20):
                await was_told.wait()

        guarded = asgi.PolicyEnforcerMiddleware(
            app, server.config(*PATHS), pdp=server, on_decision=on_decision
        )
        await exchange(guarded, RequestSpec("GET", "/notes/1", server.token("bob")).scope(), [])
        assert loops == [this_loop()]

    anyio.run(main, backend=loop)


def test_a_caller_who_hangs_up_loses_no_record(server, loop, told):
    async def on_decision(request, decision):
        await anyio.sleep(0)
        told.append(decision)

    async def app(scope, receive, send):
        for _ in range(2):
            await authorization_context(scope).arequire("Notes", "view")
        with anyio.CancelScope() as streaming:
            streaming.cancel()
            await send({"type": "http.response.start", "status": 200, "headers": []})

    guarded = asgi.PolicyEnforcerMiddleware(app, server.config(*PATHS), pdp=server, on_decision=on_decision)
    scope = RequestSpec("GET", "/notes/1", server.token("bob")).scope()
    anyio.run(exchange, guarded, scope, [], backend=loop)
    assert [each.question for each in told] == [None, "require", "require"]


@pytest.mark.parametrize("is_hook_async", [False, True])
@pytest.mark.parametrize("is_async", [False, True])
def test_a_policy_enforcer_reports_in_the_same_way(server, told, records, is_async, is_hook_async):
    def plain(request, decision):
        assert (request.host, request.remote_addr, request.claims["sub"]) == ("", None, decision.subject)
        told.append(decision)

    async def awaited(request, decision):
        plain(request, decision)

    enforcer = PolicyEnforcer(server.config(), pdp=server, on_decision=awaited if is_hook_async else plain)
    authz = enforcer.context_for(server.token("bob"))
    require = (lambda *asked: asyncio.run(authz.arequire(*asked))) if is_async else authz.require
    require("Notes", "view")
    with pytest.raises(PermissionDeniedError):
        require("Notes", "delete")
    assert summary(told) == [("require", "admitted", "granted", None), ("require", "refused", "denied", 403)]
    assert (
        records()[-1]
        .getMessage()
        .startswith("answered 403 to require: denied: the handler requires 'delete'")
    )


def test_above_debug_only_a_refused_require_is_logged(server, caplog):
    caplog.set_level(logging.INFO, "pep_middleware")
    authz = PolicyEnforcer(server.config(), pdp=server).context_for(server.token("bob"))
    authz.require("Notes", "view")
    assert not authz.can("Notes", "delete")
    with pytest.raises(PermissionDeniedError):
        authz.require("Notes", "delete")
    assert [each.decision["scopes"] for each in caplog.records] == [["delete"]]


def test_a_long_list_has_a_short_record(server, told):
    config = server.config(log_claim_values=True)
    enforcer = PolicyEnforcer(config, pdp=server, on_decision=lambda _, made: told.append(made))
    authz = enforcer.context_for(server.token("bob"))
    authz.select(range(30), "Notes", "view", claims=lambda number: {"n": number})
    authz.select(range(30), lambda number: f"note-{number}")
    assert told[0].claims == {"n": tuple(map(str, range(20)))}
    assert (len(told[1].resources), told[1].allowed) == (20, False)
