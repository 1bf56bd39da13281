"""What a handler learns from the authorization context."""

import dataclasses
from typing import Annotated

import anyio
import fastapi
import pytest

from pep_middleware import AuthorizationContext, asgi, authorization_context
from pep_middleware.client import InvalidTokenError, Resource, ServerUnavailableError
from tests.support.app_calls import RequestSpec, call_asgi
from tests.support.fake_keycloak import FakeKeycloak, public, rule
from tests.support.sites import Wsgi

ALBUM = rule("/album", GET=["view"])


@pytest.fixture
def server():
    return FakeKeycloak()


@pytest.fixture
def album(server):
    scopes = ["view", "edit", "delete"]
    server.add("Photo", "/photo", scopes=scopes, to={"delete": ["alice"]})
    server.add("Admin", "/admin", scopes=scopes, to=["bob"])
    return server.add("Album", "/album", scopes=scopes, to={"view": ["alice"], "edit": ["alice"]})


def context_of(server, token, path="/album", entry=ALBUM, **keys):
    site = Wsgi(server.config(entry, public("/open"), **keys), server)
    assert site.get(path, token).status == 200
    return site.context


@pytest.fixture(params=["sync", "asyncio", "trio"])
def ask(request):
    """Calls a method of the context, or its async form."""

    def ask(context, name, *arguments):
        if request.param == "sync":
            return getattr(context, name)(*arguments)
        return anyio.run(getattr(context, "a" + name), *arguments, backend=request.param)

    return ask


def test_it_answers_from_the_permissions_at_hand(server, album, framework):
    site, rpt = framework(server.config(ALBUM), server), server.rpt("alice")
    assert site.get("/album", rpt).status == 200
    context, calls = site.context, len(server.calls)
    assert (context.token, context.subject) == (rpt, context.claims["sub"])
    assert context.claims["preferred_username"] == "alice"
    pairs = [
        (name, scope) for name in ("Album", "Photo", "Admin", album) for scope in ("edit", "delete", "e", "")
    ]
    assert [pair for pair in pairs if context.has_permission(*pair)] == [
        ("Album", "edit"),
        ("Photo", "delete"),
        (album, "edit"),
    ]
    names = ["Album", album, "album", "Alb", "Admin", "", None]
    assert list(filter(context.has_resource_permission, names)) == ["Album", album]
    assert list(filter(context.has_scope_permission, ["view", "delete", "VIEW", "", None])) == [
        "view",
        "delete",
    ]
    assert len(server.calls) == calls


def test_with_an_access_token_it_holds_what_was_granted_for_this_request(server, album):
    context = context_of(server, server.token("alice"))
    assert [(each.resource_name, each.scopes) for each in context.permissions] == [("Album", {"view"})]


@pytest.mark.parametrize(
    ("path", "mode"), [("/open", "ENFORCING"), ("/album", "DISABLED"), ("/unknown", "PERMISSIVE")]
)
@pytest.mark.parametrize("caller", ["nobody", "a forger", "bob"])
def test_it_never_says_yes_by_default(server, album, path, mode, caller):
    token = {"a forger": server.rpt("alice")[:-8], "bob": server.token("bob")}.get(caller)
    context = context_of(server, token, path, enforcement_mode=mode)
    assert not context.has_permission("Album", "view")
    assert not context.has_resource_permission("Album")
    assert not context.has_scope_permission("view")
    assert context.permissions == ()
    assert context.claims.get("preferred_username") == ("bob" if caller == "bob" else None)
    assert (context.subject is None) == (context.token is None) == (caller != "bob")


def test_a_handler_cannot_change_what_the_next_request_sees(server, album):
    site, rpt = Wsgi(server.config(ALBUM), server), server.rpt("alice")
    assert site.get("/album", rpt).status == 200
    site.context.claims["authorization"]["permissions"].clear()
    with pytest.raises(dataclasses.FrozenInstanceError):
        site.context.permissions[0].scopes = {"all"}
    with pytest.raises(TypeError):
        site.context.permissions[0].claims["a"] = {"1"}
    assert site.get("/album", rpt).status == 200
    assert len(site.context.claims["authorization"]["permissions"]) == 2


def test_it_is_a_fastapi_dependency(server, album, loop):
    app = fastapi.FastAPI()
    app.add_middleware(asgi.PolicyEnforcerMiddleware, config=server.config(ALBUM), pdp=server)
    dependency = Annotated[AuthorizationContext, fastapi.Depends(authorization_context)]

    @app.get("/album")
    def in_a_thread(authz: dependency):
        return [authz.has_permission("Album", "view"), authz.permitted(["Admin", "Photo"])]

    @app.options("/album")
    async def on_the_loop(authz: dependency):
        return [authz.has_permission("Album", "view"), await authz.apermitted(["Admin", "Photo"])]

    for method in ("GET", "OPTIONS"):
        answer = anyio.run(call_asgi, app, RequestSpec(method, "/album", server.token("alice")), backend=loop)
        assert answer.body == b'[true,["Photo"]]'
    assert app.openapi()["paths"]["/album"]["get"].keys().isdisjoint({"parameters", "requestBody"})


@pytest.mark.parametrize(
    "request_", [{}, None, {"pep_middleware.context": "forged"}, RequestSpec("GET", "/").scope()]
)
def test_without_the_middleware_there_is_none(request_):
    with pytest.raises(RuntimeError, match="PolicyEnforcerMiddleware"):
        authorization_context(request_)


def test_all_permissions_are_fetched_for_a_menu(server, album, ask):
    fetched = ask(context_of(server, server.token("alice")), "fetch_permissions")
    assert {each.resource_name: each.scopes for each in fetched} == {
        "Album": {"view", "edit"},
        "Photo": {"delete"},
    }


def test_a_list_is_filtered_in_one_call_and_keeps_its_order(server, album, ask):
    context, names = (
        context_of(server, server.token("alice")),
        ["Gone", "Photo", "Admin", album, "Album", "Photo"],
    )
    server.calls.clear()
    assert ask(context, "permitted", names) == ["Photo", album, "Album", "Photo"]
    assert len(server.made("decision")) == 1
    server.advance(1)
    server.calls.clear()  # What the names mean is now known, and so are the grants.
    assert ask(context, "permitted", names) == ["Photo", album, "Album", "Photo"]
    assert len(server.calls) == 1
    assert ask(context, "permitted", iter(names), "edit") == [album, "Album"]
    assert ask(context, "permitted", names, "no such scope") == []
    assert ask(context, "permitted", "Photo") == ["Photo"]


@pytest.mark.parametrize("path", ["/album", "/open"])
def test_odd_names_neither_pass_the_filter_nor_hide_others(server, album, path):
    context = context_of(server, server.token("alice"), path)
    assert context.permitted(["", " ", "#view", "Admin#view", "Album#view", "album", "Gone", "Photo"]) == [
        "Photo"
    ]
    assert context.permitted(["Photo"], "view,delete") == []
    assert context.permitted([]) == []


def test_an_empty_scope_is_not_any_scope(server, album):
    with pytest.raises(ValueError, match="the scope is empty"):
        context_of(server, server.token("alice")).permitted(["Album"], "")


@pytest.mark.parametrize("prefix", ["", "Gone "])
def test_a_list_longer_than_one_call_takes_is_filtered_whole(server, album, prefix):
    context = context_of(server, server.token("alice"))
    assert context.permitted([*(f"{prefix}{number}" for number in range(1200)), "Admin", "Photo"]) == [
        "Photo"
    ]
    assert max(len(call.form["permission"]) for call in server.made("decision")) < 1000
    assert len(server.made("decision")) <= 4


def test_the_requests_claims_are_pushed_with_its_questions(server, album, ask):
    context = context_of(
        server, server.token("alice"), entry=rule("/album", claims={"m": "{request.method}"})
    )
    server.calls.clear()
    ask(context, "fetch_permissions")
    ask(context, "permitted", ["Photo"])
    assert [call.pushed for call in server.made("decision")] == [{"m": ["GET"]}] * 2


def test_an_anonymous_caller_is_not_given_the_applications_own_permissions(server, album, ask):
    context = context_of(server, None, "/open")
    assert ask(context, "fetch_permissions") == ask(context, "permitted", ["Album"]) == []
    assert server.calls == []


@pytest.mark.parametrize("question", [("fetch_permissions",), ("permitted", ["Album"])])
def test_a_failure_is_raised_and_not_passed_off_as_nothing(server, album, ask, question):
    context = context_of(server, server.token("alice"))
    with server.pdp.outage(), pytest.raises(ServerUnavailableError):
        ask(context, *question)
    server.pdp.logout("alice")
    with pytest.raises(InvalidTokenError):
        ask(context, *question)


@pytest.mark.parametrize("is_async", [False, True], ids=["client", "async_client"])
def test_a_change_through_its_client_counts_at_once(server, album, is_async):
    site, alice = Wsgi(server.config(), server), server.token("alice")
    assert [site.get(path, alice).status for path in ("/album", "/new")] == [200, 403]

    def change(name, argument):
        if is_async:
            return anyio.run(getattr(site.context.async_client, name), argument)
        return getattr(site.context.client, name)(argument)

    new = change("create_resource", Resource("New", ("/new",)))
    server.grant(new.id, ["alice"])
    assert site.get("/new", alice).status == 200
    change("update_resource", dataclasses.replace(new, uris=("/moved",)))
    assert [site.get(path, alice).status for path in ("/new", "/moved")] == [403, 200]
    change("delete_resource", new.id)
    assert site.get("/moved", alice).status == 403


def test_invalidate_forgets_grants(server, album):
    site, alice = Wsgi(server.config(ALBUM), server), server.token("alice")
    assert site.get("/album", alice).status == 200
    server.grant(album, ["bob"], "view")
    assert site.get("/album", alice).status == 200
    site.context.invalidate()
    assert site.get("/album", alice).status == 403


def test_while_names_cannot_be_checked_only_ids_count(server, album):
    site, rpt = Wsgi(server.config(rule("/album", "Album")), server), server.rpt("alice")
    assert site.get("/album", server.token("alice")).status == 200
    server.answer("lookup", 503)
    assert site.get("/album", rpt).status == 200
    (photo,) = (each.resource_id for each in site.context.permissions if each.resource_name == "Photo")
    held = [site.context.has_resource_permission(each) for each in ("Album", "Photo", photo)]
    assert held == [True, False, True]
    del server.scripts["lookup"]
    assert site.get("/album", rpt).status == 200
    assert site.context.has_resource_permission("Photo")
