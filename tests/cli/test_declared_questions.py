"""What `check --app` finds in the questions that an app declares."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from tests.cli.owners import TOKEN_ONLY, app_that_asks, findings, permission, with_drafts
from tests.support.commands import config, run_json, write
from tests.support.configs import api_client
from tests.support.examples import FOLDER
from tests.support.fake_keycloak import rule

pytestmark = pytest.mark.slow

ROWS = "declare(DeclaredQuestion(guard='the guard', resource='Drafts', is_about_rows=True, claim_names={}))"


@pytest.fixture(autouse=True)
def own_modules(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield
    sys.modules.pop("asking", None)


def check(*lines, path=TOKEN_ONLY, realm=None, **keys):
    realm_file = write("realm.json", realm or with_drafts())
    command = "check", config(path, **keys), "--app", app_that_asks(*lines), "--realm-file", realm_file
    return run_json(*command)[1]


@pytest.mark.parametrize(
    ("arguments", "fault", "fix"),
    [
        ("'Drfats', 'view'", "there is no such resource", "the nearest is 'Drafts'"),
        ("'Letters'", "there is no such resource", "create it"),
        ("'Drafts', 'delet'", "has no scope 'delet'", "the nearest is 'delete'"),
        ("'Drafts', 'delete', claims={'is_ower': True}", "the claim 'is_ower'", "the nearest is 'is_owner'"),
        ("'Drafts', 'view', claims=lambda r: {'isOwner': r.a}", "'isOwner'", "the nearest is 'is_owner'"),
        ("'Drafts', 'delete', claims={'mine': 1}", "'mine'", "they read 'is_owner', which nothing pushes"),
    ],
)
def test_a_typo_in_requires(arguments, fault, fix):
    ((problem, found_fix),) = findings(check(f"guard = requires({arguments})"))
    assert problem.startswith("requires at asking:6 ")
    assert (fault in problem, found_fix) == (True, fix)


@pytest.mark.parametrize(
    "lines",
    [
        ["a = requires('Drafts', 'delete', claims={'is_owner': True, 'for_later': 1})"],
        ["a = requires('Drafts', 'delete', claims={'is_owner': True, 'in_team': True})"],
        ["a = requires('Drafts', 'create', claims={'mine': True})"],
        ["a = requires('Drafts', 'delete')"],
        ["a = requires(lambda request: 'Drafts', 'delete')"],
        ["a = requires('Drafts', 'delete', claims=lambda request: {'mine': 1, **request.args})"],
        ["a = requires('Drafts', 'delete', claims=lambda request: dict(request.args, mine=1))"],
        ["a = requires('Drafts', 'delete', claims={'mine': 1})", ROWS.format("lambda: ['is_owner']")],
        [ROWS.format("lambda: 1 / 0")],
        [ROWS.format("None")],
    ],
    ids=lambda lines: lines[0][-45:],
)
def test_no_false_alarm(lines):
    assert findings(check(*lines)) == []


def test_a_claim_that_the_config_pushes_is_not_lacking():
    point = {"claims": {"is_owner": "true"}}
    report = check("a = requires('Drafts', 'delete', claims={'mine': 1})", claim_information_point=point)
    assert findings(report) == []


def test_a_script_may_read_any_claim():
    realm = with_drafts()
    api_client(realm)["authorizationSettings"]["policies"] += [
        {"name": "Script", "type": "script-own.js"},
        permission('["delete"]', '["Script"]'),
    ]
    found = findings(check("a = requires('Drafts', 'delete', claims={'mine': 1, 'is_ower': 1})", realm=realm))
    assert [fix for problem, fix in found if "pushes the claim" in problem] == ["the nearest is 'is_owner'"]


@pytest.mark.parametrize(("scope", "level"), [("view", "finding"), ("create", "advice")])
def test_a_resource_that_guards_both_rows_and_a_path(scope, level):
    report = check(ROWS.format("None"), path=rule("/drafts", "Drafts", GET=[scope]))
    (found,) = [each for each in report["problems"] if "without a row's claims" in each["problem"]]
    assert (found["level"], found["place"]) == (level, "paths[0]")


def test_that_is_found_with_no_server_too():
    file = config(rule("/drafts", "Drafts", GET=["view"]))
    code, report = run_json("check", file, "--app", app_that_asks(ROWS.format("None")))
    assert (code, len(findings(report))) == (1, 1)


def test_that_is_found_where_the_resources_uri_is_the_rule():
    realm = with_drafts()
    api_client(realm)["authorizationSettings"]["resources"][-1]["uris"] = ["/drafts"]
    ((problem, _),) = findings(check(ROWS.format("None"), path={"path": "/drafts"}, realm=realm))
    assert "without a row's claims" in problem


def test_fastapis_requires():
    (found,) = findings(
        check("from pep_middleware.fastapi import requires", "a = requires('Drafts', 'veiw')")
    )
    assert found[1] == "the nearest is 'view'"


def test_an_mcp_guard():
    lines = "from pep_middleware.mcp import McpGuard", "McpGuard(tools={'erase': ('Drafts', 'delet')})"
    ((problem, fix),) = findings(check(*lines))
    assert (problem.startswith("the tool 'erase'"), fix) == (True, "the nearest is 'delete'")


MCP_APP = """
from mcp.server import MCPServer
from starlette.applications import Starlette
from starlette.routing import Mount

from pep_middleware.asgi import PolicyEnforcerMiddleware
from pep_middleware.mcp import McpGuard

guard = McpGuard(tools=dict.fromkeys({listed}))


def server(*tools):
    server = MCPServer("drafts", middleware=[guard], log_level=None)
    for name in tools:
        server.tool(name)(lambda: "")
    return server


def create_app():
    return PolicyEnforcerMiddleware({app})
"""
HTTP_APP = "server('erase', 'publish').streamable_http_app()"


def on_tools(listed, app=HTTP_APP):
    write("asking.py", MCP_APP.format(listed=listed, app=app))
    _, report = run_json("check", config(TOKEN_ONLY), "--app", "asking:create_app")
    return [(each["level"], each["fix"]) for each in report["problems"] if "McpGuard" in each["problem"]]


@pytest.mark.parametrize(
    "app",
    [
        HTTP_APP,
        "server('erase', 'publish').sse_app()",
        f"Starlette(routes=[Mount('/a', {HTTP_APP})])",
        f"Starlette(routes=[Mount('/a', PolicyEnforcerMiddleware({HTTP_APP}))])",
        "Starlette(routes=[Mount(f'/{name}', server(name).sse_app()) for name in ('erase', 'publish')])",
    ],
    ids=["HTTP", "SSE", "mounted", "mounted and wrapped", "two servers"],
)
def test_a_misspelt_tool_of_an_mcp_guard(app):
    assert on_tools(["earse", "publish"], app) == [("finding", "the nearest is 'erase'")]


def test_an_mcp_guard_beside_a_handler_whose_object_holds_the_app():
    site = "class Site:", "    app = Starlette()", "    def page(self, request): ..."
    lines = *site, "Site.app.add_route('/', Site().page)", f"Site.app.mount('/a', {HTTP_APP})"
    write("asking.py", MCP_APP.format(listed=["earse"], app="Site.app") + "\n".join(lines))
    _, report = run_json("check", config(TOKEN_ONLY), "--app", "asking:create_app")
    assert "the nearest is 'erase'" in [fix for _, fix in findings(report)]


@pytest.mark.parametrize(
    ("listed", "found"),
    [
        (["erase"], []),
        (["remove", "publish"], [("finding", "there is no entry for 'erase'")]),
        (["erase", "publish", "erased"], [("advice", "remove it, unless the app adds that tool later")]),
    ],
)
def test_other_differences_between_an_mcp_guard_and_its_server(listed, found):
    assert on_tools(listed) == found


@pytest.mark.parametrize(
    ("right", "wrong", "found"),
    [
        ("", "", []),
        ('RowGuard("Notes"', 'RowGuard("Ntoes"', [("there is no such resource", "'Notes'")]),
        ('"is_owner"', '"is_onwer"', [("pushes the claim 'is_onwer'", "'is_owner'")]),
        ('select(Note), "view"', 'select(Note), "veiw"', [("has no scope 'veiw'", "'view'")]),
        ('note, "view"', 'note, scope="veiw"', [("has no scope 'veiw'", "'view'")]),
        ('note, "update"', 'note, "updtae"', [("has no scope 'updtae'", "'update'")]),
        ('.require(authz, note, "delete"', '.arequire(authz, note, "delet"', [("'delet'", "'delete'")]),
        ('note, "delete"', "note, note.text", []),
        ("session.delete(note)", 'session.filter(authz, note, "other")', []),
        ("session.delete(note)", '(lambda notes: notes.filter(scope="other"))', []),
    ],
)
def test_sqlalchemys_guard(right, wrong, found):
    source = (FOLDER / "teams/fastapi_app.py").read_text()
    assert right in source
    write("asking.py", source.replace(right, wrong))
    write("realm.json", json.dumps(with_drafts()).replace("Notes", "Old").replace("Drafts", "Notes"))
    _, report = run_json("check", config(TOKEN_ONLY), "--app", "asking:app", "--realm-file", "realm.json")
    problems = [(problem, fix) for problem, fix in findings(report) if problem.startswith("the RowGuard")]
    assert len(problems) == len(found)
    for (problem, fix), (fault, nearest) in zip(problems, found, strict=True):
        assert (fault in problem, fix) == (True, f"the nearest is {nearest}")


def test_a_row_guard_whose_facts_need_a_real_caller():
    facts = "lambda authz: {'is_ower': authz.user.id}"
    report = check("from pep_middleware.sqlalchemy import RowGuard", f"RowGuard('Drafts', {facts})")
    assert [fix for _, fix in findings(report)] == ["the nearest is 'is_owner'"]


def test_a_row_guard_from_another_module():
    write("guards.py", "from pep_middleware.sqlalchemy import RowGuard\ndrafts = RowGuard('Drafts')")
    try:
        report = check("import guards", "ask = lambda authz, row: guards.drafts.can(authz, row, 'veiw')")
    finally:
        sys.modules.pop("guards", None)
    assert [fix for _, fix in findings(report)] == ["the nearest is 'view'"]


DJANGO_URLS = """
from django.db.models import Q
from django.urls import path
from rest_framework import decorators, generics, routers, viewsets

from pep_middleware.django import RowGuard, requires


class Drafts(viewsets.ModelViewSet):
    keycloak_resource = "Drafts"
    keycloak_scopes = {"archive": "update"}

    def keycloak_claims(self, draft):
        return {"is_owner": draft.mine, "in_taem": draft.ours}

    @decorators.action(detail=True, methods=["post"])
    def archive(self, request, pk): ...

    @decorators.action(detail=True, methods=["post"])
    def publish(self, request, pk): ...


class Letters(generics.ListAPIView):
    keycloak_resource = "Letters"


class Keyed(generics.ListAPIView):
    keycloak_resource = "Drafts"
    keycloak_scopes = {"lsit": "view"}


class ByRequest(generics.ListAPIView):
    keycloak_resource = property(lambda view: view.kwargs["name"])


@requires("Drafts", "delet")
def plain(request): ...


class Rows(generics.ListAPIView):
    keycloak_guard = RowGuard("Drafts", lambda authz: {"is_onwer": Q(owner=authz.subject)})
    keycloak_scopes = {"list": "read"}


router = routers.SimpleRouter()
router.register("drafts", Drafts, "drafts")
views = {"a": Letters.as_view(), "b": Keyed.as_view(), "c": ByRequest.as_view(), "d": plain}
views["e"] = Rows.as_view()
urlpatterns = [*router.urls, *(path(name, view) for name, view in views.items())]
"""


def test_djangos_views():
    write("drf_urls.py", DJANGO_URLS)
    write("drf_shop.py", (Path(__file__).with_name("apps") / "drf_shop.py").read_text())
    options = "--app", "drf_shop", "--realm-file", write("realm.json", with_drafts()), "--json"
    command = [Path(sys.executable).with_name("pep-middleware"), "check", config(TOKEN_ONLY), *options]
    done = subprocess.run(command, capture_output=True, text=True)
    assert sorted(problem for problem, _ in findings(json.loads(done.stdout))) == [
        "'lsit' in Keyed.keycloak_scopes matches no action or method",
        "requires at drf_urls:36 asks about 'Drafts', which has no scope 'delet', so everyone is denied",
        "the RowGuard on 'Drafts' pushes the claim 'is_onwer', which no policy on 'Drafts' reads",
        "the view Drafts asks about 'Drafts', which has no scope 'publish', so everyone is denied",
        "the view Drafts pushes the claim 'in_taem', which no policy on 'Drafts' reads",
        "the view Letters asks about 'Letters', but there is no such resource, so everyone is denied",
        "the view Rows asks about 'Drafts', which has no scope 'read', so everyone is denied",
    ]
