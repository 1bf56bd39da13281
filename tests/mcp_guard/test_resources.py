"""A URI is judged by whatever could serve it, however it is spelt."""

import pytest
from mcp import types
from mcp.server import MCPServer, Server

from pep_middleware.mcp import McpGuard
from tests.support.mcp import WITH_SESSIONS, error_of, hidden

VIEW = ("Notes", "view")
DELETE = ("Notes", "delete")


@pytest.fixture
def wire(connect):
    entries = {
        "notes://{name}": VIEW,
        "notes://audit": DELETE,
        "notes://café": DELETE,
        "files://{+path}": VIEW,
        "files://admin/{name}": DELETE,
        "trash://{name}": DELETE,
        "trash://help": None,
    }
    server = MCPServer("notes", middleware=[McpGuard(resources=entries)])
    for uri in ("notes://audit", "notes://café", "notes://forgotten", "trash://help"):
        server.resource(uri, name=uri)(lambda: "fixed")
    for template in ("notes://{name}", "files://admin/{name}", "files://forgotten/{name}", "trash://{name}"):
        server.resource(template, name=template)(lambda name: name)
    server.resource("files://{+path}", name="files")(lambda path: path)
    return connect(server)


def test_the_lists(wire):
    def listed(user):
        uris = [each["uri"] for each in wire.send(user, "resources/list")["resources"]]
        return uris + [
            each["uriTemplate"] for each in wire.send(user, "resources/templates/list")["resourceTemplates"]
        ]

    assert listed("bob") == ["trash://help", "notes://{name}", "files://{+path}"]
    assert set(listed("alice")) - set(listed("bob")) == {
        "notes://audit",
        "notes://café",
        "files://admin/{name}",
        "trash://{name}",
    }


def test_what_is_granted_is_read(wire):
    assert [wire.read("bob", uri) for uri in ("notes://7", "files://a/b", "trash://help")] == [
        "7",
        "a/b",
        "fixed",
    ]


def test_a_broad_template_opens_no_narrower_entry(wire):
    for uri in (
        "notes://audit",
        "notes://%61udit",
        "notes://caf%C3%A9",
        "files://admin/keys",
        "files://%61dmin/keys",
        "files://admin%2Fkeys",
        "trash://7",
    ):
        assert wire.read("alice", uri)
        assert error_of(wire.read, "bob", uri) == hidden("resource", uri)


def test_a_template_opens_nothing_that_was_left_out(wire):
    for uri in ("notes://forgotten", "notes://%66orgotten", "files://forgotten/7", "other://7", "NOTES://7"):
        assert error_of(wire.read, "alice", uri) == hidden("resource", uri)


def test_a_pattern_covers_rows_that_are_listed_page_by_page(connect):
    async def list_resources(ctx, params):
        if params.cursor is None:
            return types.ListResourcesResult(
                resources=[types.Resource(uri="rows://1", name="1")], next_cursor="2"
            )
        return types.ListResourcesResult(resources=[types.Resource(uri="rows://open", name="open")])

    async def subscribe(ctx, params):
        return types.EmptyResult()

    server = Server("rows", on_list_resources=list_resources)
    server.add_request_handler("resources/subscribe", types.SubscribeRequestParams, subscribe)
    server.middleware.append(McpGuard(resources={"rows://{number}": DELETE, "rows://open": None}))
    wire = connect(server, WITH_SESSIONS)
    assert [len(wire.send(user, "resources/list")["resources"]) for user in ("alice", "bob")] == [1, 0]
    assert wire.send("alice", "resources/subscribe", uri="rows://1") == {}
    assert wire.send("bob", "resources/subscribe", uri="rows://open") == {}
    assert error_of(wire.send, "bob", "resources/subscribe", uri="rows://1") == hidden("resource", "rows://1")


def test_a_subscription_needs_each_of_its_resources(wire):
    wanted = {"resourceSubscriptions": ["notes://7", "notes://audit"]}
    assert error_of(wire.send, "bob", "subscriptions/listen", notifications=wanted) == hidden(
        "resource", "notes://audit"
    )
