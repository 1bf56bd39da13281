"""The suite's fixtures, all but `server`."""

import functools
import uuid
from contextlib import ExitStack
from urllib.parse import quote

import pytest
from anyio.from_thread import start_blocking_portal

from pep_middleware.client import AsyncAuthzClient, AuthzClient

__all__ = ["client", "connect", "diary", "loop", "name"]


class _Awaited:
    """An `AsyncAuthzClient` that a plain test can call."""

    def __init__(self, client, portal):
        self._client, self._portal = client, portal

    def __getattr__(self, name):
        method = getattr(self._client, name)
        return lambda *args, **kwargs: self._portal.call(functools.partial(method, *args, **kwargs))


@pytest.fixture(scope="module", params=["sync", "asyncio", "trio"])
def loop(request):
    if request.param == "sync":
        yield None
    else:
        with start_blocking_portal(request.param) as portal:
            yield portal


@pytest.fixture
def connect(server, loop):
    """A function from a client id, and changes to its config, to a client of the kind under test."""
    with ExitStack() as stack:

        def build(client_id="api", pdp=server.pdp, **members):
            config = server.config(client_id, **members)
            if loop is None:
                return stack.enter_context(AuthzClient(config, pdp=pdp))
            entered = stack.enter_context(loop.wrap_async_context_manager(AsyncAuthzClient(config, pdp=pdp)))
            return _Awaited(entered, loop)

        yield build


@pytest.fixture
def client(connect):
    return connect()


@pytest.fixture
def name(server):
    """A name that nothing has yet. Resources that have it in theirs are removed after the test."""
    unique = uuid.uuid4().hex
    yield unique
    for found in server.protection("GET", "resource_set", params={"name": unique}).json():
        server.protection("DELETE", f"resource_set/{quote(found)}").raise_for_status()


@pytest.fixture
def diary(server, name):
    """The id of a resource that Alice owns and manages, with the scopes `read` and `write`."""
    document = {"name": name, "ownerManagedAccess": True, "resource_scopes": ["read", "write"]}
    response = server.protection("POST", "resource_set", server.token("alice"), json=document)
    return response.raise_for_status().json()["_id"]
