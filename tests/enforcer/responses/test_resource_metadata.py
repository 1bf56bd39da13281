"""`resource-metadata` and `audience`."""

import pytest
from werkzeug.datastructures import WWWAuthenticate

from tests.support.app_calls import RequestSpec
from tests.support.fake_keycloak import rule
from tests.support.signing import ABSENT, SigningKeycloak
from tests.support.sites import Wsgi

ORIGIN, WELL_KNOWN = "https://app.example.org", "/.well-known/oauth-protected-resource"


@pytest.mark.parametrize(
    ("path", "mount", "expected"),
    [
        ("", "", WELL_KNOWN),
        ("/", "", WELL_KNOWN),
        ("/api/mcp", "", f"{WELL_KNOWN}/api/mcp"),
        ("/api/mcp", "/api", f"/api{WELL_KNOWN}/mcp"),
        ("/api", "/api", f"/api{WELL_KNOWN}"),
    ],
)
def test_a_401_leads_to_the_document(server, framework, path, mount, expected):
    site = framework(
        server.config(resource_metadata={"resource": ORIGIN + path, "scopes": ["a", "b"]}), server
    )
    for token in (None, "abc"):
        parameters = WWWAuthenticate.from_header(
            site.get(f"{mount}/mcp", token, mount=mount).challenge
        ).parameters
        assert (parameters["resource_metadata"], parameters["scope"]) == (ORIGIN + expected, "a b")
    answer = site.call(RequestSpec("GET", expected, mount=mount))
    assert (answer.status, answer.headers["Content-Type"], site.served) == (200, "application/json", [])
    assert answer.problem == {
        "resource": ORIGIN + path,
        "authorization_servers": [server.pdp.issuer],
        "bearer_methods_supported": ["header"],
        "scopes_supported": ["a", "b"],
    }


def test_it_opens_nothing_else_and_no_request_chooses_its_url(server):
    server.add("All", to=["alice"])
    keys = {"resource_metadata": {"resource": f"{ORIGIN}/mcp"}, "user_managed_access": {}}
    site, rpt = Wsgi(server.config(rule("/*", "All"), **keys), server), server.rpt("alice", "All")
    assert [site.post(WELL_KNOWN).status, site.get(f"{WELL_KNOWN}/other").status] == [401, 401]
    challenge = site.get("/evil/mcp", mount="/evil", headers={"Host": "evil.example"}).challenge
    assert challenge.startswith("UMA ")
    assert challenge.endswith(f'resource_metadata="{ORIGIN}{WELL_KNOWN}/mcp"')
    assert site.get("/a/b/c", rpt).body == b"served"
    assert "scopes_supported" not in site.call(RequestSpec("GET", f"{WELL_KNOWN}/mcp", rpt)).problem


@pytest.mark.parametrize(
    ("keys", "takes_client"),
    [({}, False), ({"verify_token_audience": True}, True), ({"user_managed_access": {}}, True)],
)
def test_audience_names_the_accepted_values(keys, takes_client):
    server = SigningKeycloak()
    entry = rule("/a", GET={"scopes_enforcement_mode": "DISABLED"})
    site = Wsgi(server.config(entry, audience=[ORIGIN, "other"], **keys), server)
    values = ORIGIN, ["x", "other"], "api", ORIGIN + "/", ABSENT, {ORIGIN: 1}
    for token, is_accepted in zip(
        [server.sign(aud=each) for each in values],
        [True, True, takes_client, False, False, False],
        strict=True,
    ):
        assert [site.get("/a", token).status for _ in range(2)] == [200 if is_accepted else 401] * 2
