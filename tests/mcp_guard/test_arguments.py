"""The policies judge the very values that the tool gets."""

from typing import Any
from uuid import UUID

import pytest
from mcp.server import MCPServer

from pep_middleware.mcp import McpGuard
from tests.support.mcp import error_of, hidden

ID = "0a1b2c3d-0000-4000-8000-00000000000f"


@pytest.fixture
def received():
    return []


@pytest.fixture
def serve(connect, keycloak, received):
    """Only alice sees the tool, and its `value` must match the pattern."""

    def serve(kind, pattern=".*", default=..., pushed="value", pushed_as=None, **keys):
        def share(value: kind = default, note: str = ""):
            received.append(value)
            return "shared"

        keycloak.api.set_policy(
            "Fits", "regex", targetClaim="value", pattern=pattern, targetContextAttributes="true"
        )
        keycloak.add("Shares", scopes=["create"], to=["Fits"])
        guard = McpGuard(
            tools={"share": ("Notes", "delete")},
            arguments={"share": ("Shares", "create", {pushed: pushed_as or kind})},
        )
        server = MCPServer("notes", middleware=[guard])
        server.tool()(share)
        return connect(server, **keys)

    return serve


def test_the_tool_is_listed_by_its_first_permission_and_called_by_both(serve, keycloak, received, refusals):
    wire = serve(str, "red")
    assert wire.call("alice", "share", value="red", note="private") == "shared"
    assert keycloak.made("decision")[-1].pushed == {"value": ["red"]}
    assert error_of(wire.call, "alice", "share", value="blue") == (
        403,
        "Access to this resource is denied.",
        {"reason": "denied"},
    )
    assert (refusals()[0].resources, list(refusals()[0].claims)) == (("Shares",), ["value"])
    for arguments in ({"value": "red"}, {"value": 7}, {}):
        assert error_of(wire.call, "bob", "share", **arguments) == hidden("tool", "share")
    assert (wire.tools("alice"), wire.tools("bob"), received) == (["share"], [], ["red"])


@pytest.mark.parametrize(
    ("kind", "sent", "pushed", "got"),
    [
        (bool, "yes", ["true"], True),
        (int, "0_100", ["100"], 100),
        (int, 1e3, ["1000"], 1000),
        (float, 5, ["5.0"], 5.0),
        (UUID, ID.upper().replace("-", ""), [ID], UUID(ID)),
        (list[int], ["1", 2], ["1", "2"], [1, 2]),
        (str, '["a"]', ['["a"]'], '["a"]'),
    ],
)
def test_a_value_is_converted_before_it_is_judged(serve, keycloak, received, kind, sent, pushed, got):
    serve(kind).call("alice", "share", value=sent)
    assert (keycloak.made("decision")[-1].pushed, received) == ({"value": pushed}, [got])


def test_the_tool_gets_the_judged_value_even_if_its_own_type_is_another(serve, received):
    serve(int | str, "100", pushed_as=int).call("alice", "share", value="0_100")
    assert received == [100]


def test_the_tools_default_is_judged(serve, keycloak, received):
    assert error_of(serve(str, "red", default="all").call, "alice", "share")[0] == 403
    assert (keycloak.made("decision")[-1].pushed, received) == ({"value": ["all"]}, [])


@pytest.mark.parametrize(
    ("kind", "arguments", "code", "text"),
    [
        (str, {}, 400, "'value' is required"),
        (int, {"value": "many"}, 400, "'value' is not valid"),
        (list[str], {"value": '["a"]'}, 400, "'value' is not valid"),
        (list[str] | str, {"value": '["a"]'}, 400, "a plain value"),
        (Any, {"value": "null"}, 400, "a plain value"),
        (Any, {"value": {"team": "red"}}, 400, "a plain value"),
        (Any, {"value": [["red"]]}, 400, "a plain value"),
        (str, {"value": "a" * 70_000}, 413, "too l"),
        (str | None, {"value": None}, 403, "denied"),
    ],
)
def test_what_cannot_be_judged_is_refused(serve, received, refusals, caplog, kind, arguments, code, text):
    error = error_of(serve(kind).call, "alice", "share", **arguments)
    assert (error[0], received, len(refusals())) == (code, [], 1)
    assert text in error[1]
    assert "Traceback" not in caplog.text


def test_a_misspelt_argument_does_not_stand_in_for_the_real_one(serve, received, caplog):
    wire = serve(str, pushed="valeu")
    assert error_of(wire.call, "alice", "share", valeu="red", value="blue")[0] == 403
    assert "the argument 'valeu', which the tool 'share' does not have" in caplog.text
    assert received == []


def test_a_dry_run_only_records(serve, received, refusals):
    assert serve(str, "red", dry_run=True).call("alice", "share", value="blue") == "shared"
    assert (received, [each.resources for each in refusals()]) == (["blue"], [("Shares",)])
