"""Configs that the Keycloak project published load unchanged, and mean what they say."""

import json

import pytest

from pep_middleware.pdp import ReferencePDP
from tests.conformance.published.files import FILES, needs_files
from tests.support.configs import bearer, build, outcome, protect

FOLDER = FILES / "configs"

pytestmark = needs_files


def serve(name, resource, scopes, granted):
    """A decision point for the config, on which alice holds `granted` on one resource."""
    config = json.loads((FOLDER / name).read_text())
    pdp = ReferencePDP({"realm": config["realm"], "enabled": True})
    pdp.add_user("alice")
    server = pdp.add_resource_server(config["resource"], secret=config["credentials"]["secret"])
    server.set_resource(resource, uris=[resource], scopes=scopes)
    server.set_policy("Alice", "user", users=["alice"])
    server.set_permission("Granted", policies=["Alice"], scopes=granted)
    return pdp, protect(FOLDER / name, pdp=pdp)


@pytest.mark.parametrize("file", sorted(FOLDER.glob("*.json")), ids=lambda file: file.name)
def test_it_loads_without_a_warning(file, caplog):
    build(file)
    assert caplog.messages == []


def test_a_path_listed_four_times_keeps_every_method():
    scopes = {"GET": "view", "POST": "create", "PUT": "update", "DELETE": "delete"}
    for granted in scopes.values():
        pdp, client = serve(
            "enforcer-config-paths-same-name.json", "/v1/product/*", scopes.values(), [granted]
        )
        alice = bearer(pdp.token("alice"))
        statuses = {method: client.open("/v1/product/1", method=method, headers=alice) for method in scopes}
        assert [scopes[method] for method in scopes if statuses[method].status_code == 200] == [granted]


def test_the_placeholders_are_filled():
    pdp, client = serve("enforcer-config-claims-provider.json", "/claims-provider", ["create"], ["create"])
    body = json.dumps({"a": {"b": {"c": "deep"}}, "d": ["first", "second"], "e": {"number": 7}})
    response = client.post(
        "/claims-provider?a=parameter",
        data=body,
        content_type="application/json",
        headers=bearer(pdp.token("alice")) | {"b": "header", "Cookie": "c=cookie"},
        environ_base={"REMOTE_ADDR": "127.0.0.1"},
    )
    assert {name.removeprefix("claim-from-"): values for name, values in response.json["claims"].items()} == {
        "request-parameter": ["parameter"],
        "header": ["header"],
        "cookie": ["cookie"],
        "remoteAddr": ["127.0.0.1"],
        "method": ["POST"],
        "uri": ["/claims-provider"],
        "relativePath": ["/claims-provider"],
        "secure": ["false"],
        "json-body-object": ["deep"],
        "json-body-array": ["second"],
        "json-body-number": ["7"],
        "body": [body],
        "static-value": ["static value"],
        "multiple-static-value": ["static", "value"],
    }


def test_the_adapter_file_turns_on_uma_and_its_public_path():
    pdp, client = serve("photoz-keycloak.json", "Album Resource", ["album:view"], ["album:view"])
    assert outcome(client.get("/album/shares")) == (200, "public")
    assert outcome(client.get("/album/1", headers=bearer(pdp.token("alice")))) == (401, "permission_required")
    rpt = pdp.rpt("alice", "Album Resource#album:view")
    assert outcome(client.get("/album/1", headers=bearer(rpt))) == (200, "granted")
