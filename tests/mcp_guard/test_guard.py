"""What each caller sees and may call, and what they are told when they may not."""

import anyio
import httpx
import pytest
from mcp import Client, MCPError, types
from mcp.server import CacheHint, MCPServer, Server
from mcp.server.mcpserver import Context

from pep_middleware import authorization_context
from pep_middleware.mcp import McpGuard
from tests.support.mcp import LATEST, WITH_SESSIONS, connected, error_of, hidden

VIEW = ("Notes", "view")
DELETE = ("Notes", "delete")
DENIED = (403, "Access to this resource is denied.", {"reason": "denied"})


def notes(**keywords):
    guard = McpGuard(
        tools={"ping": None, "view": VIEW, "delete": DELETE, "purge": VIEW},
        prompts={"summary": VIEW, "cleanup": DELETE},
        resources={"notes://all": VIEW, "trash://{number}": DELETE},
    )
    server = MCPServer("notes", middleware=[guard], **keywords)
    for name in ("ping", "view", "delete", "forgotten"):
        server.tool(name)(lambda: "done")
    for name in ("summary", "cleanup", "forgotten"):
        server.prompt(name)(lambda: "text")
    server.resource("notes://all", name="all")(lambda: "notes")
    server.resource("trash://{number}", name="trash")(lambda number: number)

    @server.tool()
    def purge(ctx: Context):
        authorization_context(ctx.request_context.request).require(*DELETE)
        return "purged"

    @server.completion()
    async def complete(ref, argument, context):
        return types.Completion(values=["7"])

    return server


@pytest.mark.parametrize("opener", ["alice", "bob"])
@pytest.mark.parametrize(
    ("version", "stateless"), [(LATEST, False), (WITH_SESSIONS, False), (WITH_SESSIONS, True)]
)
def test_each_message_is_judged_by_its_own_token(connect, version, stateless, opener):
    wire = connect(notes(), version, opener, stateless)
    assert bool(wire.session) == (version == WITH_SESSIONS and not stateless)
    assert wire.tools("alice") == ["ping", "view", "delete", "purge"]
    assert wire.tools("bob") == ["ping", "view", "purge"]
    assert wire.call("alice", "delete") == wire.call("bob", "ping") == "done"
    assert error_of(wire.call, "bob", "delete") == hidden("tool", "delete")


def test_hidden_unlisted_and_unknown_look_alike_and_are_recorded(connect, refusals, caplog):
    wire = connect(notes())
    for name in ("delete", "forgotten", "absent"):
        assert error_of(wire.call, "bob", name) == hidden("tool", name)
    assert [each.reason for each in refusals()] == ["denied", "no_resource", "no_resource"]
    assert (refusals()[0].resources, refusals()[0].scopes) == (("Notes",), ("delete",))
    assert "does not list the tool 'forgotten'" in refusals()[1].detail
    assert "Traceback" not in caplog.text


def test_a_tools_own_require_is_a_denial_and_no_crash(connect, refusals, caplog):
    wire = connect(notes())
    assert wire.call("alice", "purge") == "purged"
    assert error_of(wire.call, "bob", "purge") == DENIED
    assert [each.scopes for each in refusals()] == [("delete",)]
    assert "Traceback" not in caplog.text


def test_so_it_is_if_a_middleware_has_asked_before(connect):
    async def asking(ctx, call_next):
        await authorization_context(ctx.request).acan(*VIEW)
        return await call_next(ctx)

    server = notes()
    server.middleware.insert(0, asking)
    assert error_of(connect(server).call, "bob", "purge") == DENIED


def test_so_it_is_in_a_prompt_and_in_a_resource(connect, caplog):
    def handler(name: str, ctx: Context):
        authorization_context(ctx.request_context.request).require(*DELETE)

    server = MCPServer("notes", middleware=[McpGuard(prompts={"a": None}, resources={"a://{name}": None})])
    server.prompt("a")(handler)
    server.resource("a://{name}")(handler)
    wire = connect(server)
    assert error_of(wire.send, "bob", "prompts/get", name="a", arguments={"name": "b"}) == DENIED
    assert error_of(wire.read, "bob", "a://b") == DENIED
    assert "Traceback" not in caplog.text


def test_a_request_that_is_sent_as_a_notification_is_dropped(connect, caplog):
    wire = connect(notes(), WITH_SESSIONS)
    wire.post("bob", {"method": "tools/list"})
    wire.post("bob", {"method": "tools/call", "params": {}})
    assert wire.call("bob", "ping") == "done"
    assert "Traceback" not in caplog.text


def test_prompts(connect):
    wire = connect(notes())
    assert [each["name"] for each in wire.send("bob", "prompts/list")["prompts"]] == ["summary"]
    assert wire.send("alice", "prompts/get", name="cleanup")["messages"]
    for name in ("cleanup", "forgotten", "absent"):
        assert error_of(wire.send, "bob", "prompts/get", name=name) == hidden("prompt", name)


@pytest.mark.parametrize(
    ("kind", "key", "name"), [("prompt", "name", "cleanup"), ("resource", "uri", "trash://{number}")]
)
def test_a_completion_needs_what_it_completes(connect, kind, key, name):
    wire = connect(notes())
    params = {"ref": {"type": f"ref/{kind}", key: name}, "argument": {"name": "number", "value": ""}}
    assert wire.send("alice", "completion/complete", **params)["completion"]["values"] == ["7"]
    assert error_of(wire.send, "bob", "completion/complete", **params) == hidden(kind, name)


def test_what_depends_on_the_caller_is_private_whatever_the_server_hints(connect):
    methods = ("tools/list", "prompts/list", "resources/list", "resources/templates/list", "resources/read")
    wire = connect(notes(cache_hints=dict.fromkeys(methods, CacheHint(ttl_ms=1000, scope="public"))))
    results = [wire.send("alice", method) for method in methods[:-1]]
    results.append(wire.send("alice", "resources/read", uri="notes://all"))
    assert [each["cacheScope"] for each in results] == ["private"] * 5


def test_every_page_is_filtered(connect):
    pages = [["view", "delete"], ["delete"], ["forgotten", "ping"]]

    async def list_tools(ctx, params):
        number = int(params.cursor or 0)
        tools = [types.Tool(name=name, input_schema={"type": "object"}) for name in pages[number]]
        return types.ListToolsResult(tools=tools, next_cursor=str(number + 1), cache_scope="public")

    server = Server("notes", on_list_tools=list_tools)
    server.middleware.append(McpGuard(tools={"ping": None, "view": VIEW, "delete": DELETE}))
    wire = connect(server)
    seen = [wire.send("bob", "tools/list", cursor=cursor) for cursor in "012"]
    assert [[tool["name"] for tool in page["tools"]] for page in seen] == [["view"], [], ["ping"]]
    assert [(page["nextCursor"], page["cacheScope"]) for page in seen] == [
        (each, "private") for each in "123"
    ]


def test_a_model_from_an_inner_middleware_is_filtered(connect):
    async def listing(ctx, call_next):
        return types.ListToolsResult(tools=await server.list_tools())

    server = notes()
    server.middleware.append(listing)
    assert connect(server).tools("bob") == ["ping", "view", "purge"]


@pytest.mark.parametrize("method", ["tasks/list", "acme/export"])
def test_an_unknown_method_is_refused_although_the_server_has_it(connect, refusals, caplog, method):
    served = []

    async def handler(ctx, params):
        served.append(ctx.method)
        return {}

    server = Server("notes")
    server.add_request_handler(method, types.RequestParams, handler)
    server.add_notification_handler(method, types.NotificationParams, handler)
    server.middleware.append(McpGuard())
    wire = connect(server, WITH_SESSIONS)
    wire.post("alice", {"method": method})
    assert error_of(wire.send, "alice", method)[0] == types.METHOD_NOT_FOUND
    assert served == []
    assert method in refusals()[0].detail
    assert "Traceback" not in caplog.text


@pytest.mark.parametrize("params", [{}, {"name": ["delete"]}, {"name": "ping", "arguments": 7}])
def test_malformed_params_are_the_callers_fault(connect, caplog, params):
    assert (
        error_of(connect(notes(), WITH_SESSIONS).send, "bob", "tools/call", **params)[0]
        == types.INVALID_PARAMS
    )
    assert "Traceback" not in caplog.text


def test_an_outage_is_no_denial_and_no_empty_list(connect, keycloak):
    wire = connect(notes())
    wire.call("alice", "view")
    keycloak.fail("decision", httpx.ConnectError("down"))
    for error in (
        error_of(wire.tools, "alice"),
        *(error_of(wire.call, "alice", each) for each in ("delete", "purge")),
    ):
        assert (error[0], error[2]) == (503, {"reason": "server_unavailable"})


def test_a_dry_run_hides_and_refuses_nothing_but_records_it(connect, refusals):
    wire = connect(notes(), dry_run=True)
    assert wire.tools("bob") == ["ping", "view", "delete", "forgotten", "purge"]
    assert wire.call("bob", "delete") == wire.call("bob", "forgotten") == "done"
    assert wire.read("bob", "trash://7") == "7"
    assert [(each.reason, each.dry_run) for each in refusals()] == [
        ("denied", True),
        ("no_resource", True),
        ("denied", True),
    ]


def test_with_enforcement_disabled_it_does_nothing(connect, refusals):
    wire = connect(notes(), enforcement_mode="DISABLED")
    assert wire.call(None, "delete") == wire.call(None, "forgotten") == "done"
    assert refusals() == []


def test_an_anonymous_caller_gets_only_what_needs_no_permission(connect):
    wire = connect(notes(), paths=[{"path": "/mcp", "enforcement-mode": "DISABLED"}])
    assert wire.tools(None) == ["ping"]
    assert error_of(wire.call, None, "view") == hidden("tool", "view")


def test_without_the_middleware_all_is_refused(keycloak, caplog):
    with connected(notes().streamable_http_app(), keycloak.token) as wire:
        assert error_of(wire.call, "alice", "ping") == DENIED
    assert "did not come through PolicyEnforcerMiddleware" in caplog.text


async def call_without_http(mode="auto"):
    async with Client(notes(), mode=mode) as client:
        return (await client.call_tool("delete")).content[0].text


@pytest.mark.parametrize("mode", ["auto", "legacy"])
def test_without_an_http_request_all_is_refused(mode):
    with pytest.RaisesGroup(
        pytest.RaisesExc(MCPError, match="denied"), flatten_subgroups=True, allow_unwrapped=True
    ):
        anyio.run(call_without_http, mode)


def test_admit_all_serves_a_client_in_the_process(admit_all):
    assert anyio.run(call_without_http) == "done"


SHAPES = {
    "a few scopes": lambda number: ("Tools", f"scope-{number % 4}"),
    "a scope each": lambda number: ("Tools", f"scope-{number}"),
    "a resource each": lambda number: (f"tool-{number}", "use"),
    "both": lambda number: (f"tool-{number}", f"scope-{number}"),
}


@pytest.mark.parametrize("is_synced", [False, True])
@pytest.mark.parametrize("shape", SHAPES)
def test_a_list_of_100_tools_takes_few_calls(connect, keycloak, shape, is_synced):
    tools = {f"tool_{number}": SHAPES[shape](number) for number in range(100)}
    keycloak.pdp.add_user("carol", roles=["admin"])
    keycloak.api.set_policy("Admins", "role", roles=["admin"])
    by_resource = {}
    for number, (resource, scope) in enumerate(tools.values()):
        by_resource.setdefault(resource, {})[scope] = ["Admins" if number % 2 else "alice"]
    for resource, users in by_resource.items():
        keycloak.add(resource, scopes=list(users), to=users)

    async def list_tools(ctx, params):
        return types.ListToolsResult(
            tools=[types.Tool(name=name, input_schema={"type": "object"}) for name in tools]
        )

    server = Server("many", on_list_tools=list_tools)
    server.middleware.append(McpGuard(tools=tools))
    wire = connect(server, **({"policy_sync": {"verify": False}} if is_synced else {}))
    wire.send("alice", "server/discover")
    keycloak.calls.clear()
    assert wire.tools("alice") == list(tools)[::2]
    assert len(keycloak.calls) <= (0 if is_synced else 5)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"tools": {"a": "No"}}, "the tool 'a' needs a permission such as"),
        ({"tools": {"a": ("Notes",)}}, "the tool 'a' needs a permission such as"),
        ({"tools": {notes: None}}, "a tool is given by its name"),
        ({"prompts": {"a": ("Notes", "")}}, "the scope is empty"),
        ({"resources": {"notes://{a}{b}": None}}, "[Vv]ariable"),
        ({"arguments": {"a": (*VIEW, {"b": str})}}, "'a' is in arguments, but not in tools"),
        ({"tools": {"a": None}, "arguments": {"a": (*VIEW, ["b"])}}, "need a form such as"),
        ({"tools": {"a": None}, "arguments": {"a": (*VIEW, {"kc.realm": str})}}, "does not start with 'kc.'"),
    ],
)
def test_a_mistake_is_an_error_at_start(keywords, message):
    with pytest.raises((TypeError, ValueError), match=message):
        McpGuard(**keywords)
