"""A guarded MCP server, and a client that sends single messages with any token."""

import itertools
import json
from contextlib import contextmanager

from mcp import MCPError
from starlette.testclient import TestClient

from pep_middleware.asgi import PolicyEnforcerMiddleware

LATEST = "2026-07-28"
WITH_SESSIONS = "2025-11-25"


class Wire:
    """In the older protocol, `opener` opens the one session that every message then uses."""

    def __init__(self, http, token_of, version=LATEST, opener="alice"):
        self.http = http
        self.token_of = token_of
        self.version = version
        self.session = {}
        self.numbers = itertools.count(1)
        if version != LATEST:
            client = {"name": "test", "version": "1"}
            self.send(opener, "initialize", protocolVersion=version, capabilities={}, clientInfo=client)
            self.post(opener, {"method": "notifications/initialized"})

    def post(self, user, message, headers=None):
        headers = {"accept": "application/json, text/event-stream", **self.session, **(headers or {})}
        headers["mcp-protocol-version"] = self.version
        if user is not None:
            headers["authorization"] = f"Bearer {self.token_of(user)}"
        response = self.http.post("/mcp", json={"jsonrpc": "2.0", **message}, headers=headers)
        if "mcp-session-id" in response.headers:
            self.session = {"mcp-session-id": response.headers["mcp-session-id"]}
        return response

    def send(self, user, method, /, **params):
        """Returns the result, or raises `MCPError`."""
        headers = {}
        if self.version == LATEST:
            params["_meta"] = {
                "io.modelcontextprotocol/protocolVersion": LATEST,
                "io.modelcontextprotocol/clientCapabilities": {},
            }
            headers["mcp-method"] = method
            if name := params.get("name", params.get("uri")):
                headers["mcp-name"] = name
        text = self.post(user, {"id": next(self.numbers), "method": method, "params": params}, headers).text
        answer = json.loads(text.rpartition("\ndata: ")[2])
        if "error" in answer:
            raise MCPError(**answer["error"])
        return answer["result"]

    def call(self, user, tool, /, **arguments):
        return self.send(user, "tools/call", name=tool, arguments=arguments)["content"][0]["text"]

    def read(self, user, uri):
        return self.send(user, "resources/read", uri=uri)["contents"][0]["text"]

    def tools(self, user):
        return [tool["name"] for tool in self.send(user, "tools/list")["tools"]]


@contextmanager
def connected(app, token_of, **keywords):
    with TestClient(app, base_url="http://127.0.0.1:8000") as http:
        yield Wire(http, token_of, **keywords)


def guarded(app, keycloak, decisions=None, **keys):
    """The app behind the middleware. Every path needs the resource `Server`."""
    config = keycloak.config({"path": "/*", "name": "Server"}, **keys)
    on_decision = None if decisions is None else lambda _, decision: decisions.append(decision)
    return PolicyEnforcerMiddleware(app, config, pdp=keycloak, on_decision=on_decision)


def error_of(function, *arguments, **keywords):
    try:
        result = function(*arguments, **keywords)
    except MCPError as error:
        return error.code, error.message, error.data
    raise AssertionError(f"it was served: {result!r}")


def hidden(kind, name):
    return -32602, f"The {kind} {name!r} does not exist, or you may not use it.", None
