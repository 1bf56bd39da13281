"""What a method needs that its rule does not list."""

import pytest

from tests.support.decisions import Decided
from tests.support.fake_keycloak import rule

NOTES = rule("/notes/*", "Notes", DELETE=["delete"])


@pytest.fixture(autouse=True)
def notes(server):
    server.add("Notes", scopes=["view", "delete"], to={"view": ["alice", "bob"], "delete": ["alice"]})


@pytest.mark.parametrize("method", ["PUT", "POST", "PATCH", "PROPPATCH"])
def test_a_write_needs_every_scope(server, method):
    site = Decided(server, NOTES)
    assert site.reason("/notes/1", server.token("alice"), method) == "granted"
    for token in (server.token("bob"), server.rpt("bob", "Notes")):
        refusal = site.decide("/notes/1", token, method)
        assert (refusal.status, refusal.scopes) == (403, ("delete", "view"))
        assert "'unlisted-methods'" in refusal.detail


@pytest.mark.parametrize("method", ["GET", "HEAD", "OPTIONS"])
def test_a_read_needs_any_permission(server, method):
    assert Decided(server, NOTES).reason("/notes/1", server.token("bob"), method) == "granted"


@pytest.mark.parametrize(
    ("path", "keys"),
    [
        (NOTES, {"unlisted_methods": "ALLOW"}),
        (NOTES | {"unlisted-methods": "ALLOW"}, {}),
        (NOTES | {"scopes": ["view"]}, {}),
        (rule("/notes/*", "Notes"), {}),
    ],
)
def test_a_config_that_says_otherwise(server, path, keys):
    assert Decided(server, path, **keys).reason("/notes/1", server.token("bob"), "PUT") == "granted"
