import functools
from contextlib import ExitStack

import pytest

from tests.support.fake_keycloak import FakeKeycloak
from tests.support.mcp import LATEST, connected, guarded


@pytest.fixture
def keycloak():
    """Both users may view notes, and alice may delete them."""
    keycloak = FakeKeycloak()
    keycloak.add("Server", "/*", to=["alice", "bob"])
    keycloak.add("Notes", scopes=["view", "delete"], to={"view": ["alice", "bob"], "delete": ["alice"]})
    return keycloak


@pytest.fixture
def decisions():
    return []


@pytest.fixture
def refusals(decisions):
    return lambda: [each for each in decisions if not each.allowed]


@pytest.fixture
def connect(keycloak, decisions):
    """Serves an MCP server. Further keywords are the config's keys."""
    with ExitStack() as stack:

        def connect(server, version=LATEST, opener="alice", stateless=False, **keys):
            app = guarded(server.streamable_http_app(stateless_http=stateless), keycloak, decisions, **keys)
            token_of = functools.cache(keycloak.token)
            return stack.enter_context(connected(app, token_of, version=version, opener=opener))

        yield connect
