"""A realm in which readers may have the resource Doc, and ways to write and load it."""

import json
import warnings

import pytest

from pep_middleware import ConfigError
from pep_middleware.pdp import ReferencePDP
from tests.support.realm_client import RealmClient, claims_of
from tests.support.realms import SECRET, policy, resource_server, user


def small_realm(name="docs", guard=None, **keys):
    guard = guard or policy("Readers", "role", roles=[{"id": "reader"}])
    settings = {
        "resources": [{"name": "Doc", "uris": ["/doc"]}],
        "policies": [guard, policy("Read", "resource", resources=["Doc"], applyPolicies=[guard["name"]])],
    }
    return {
        "realm": name,
        "enabled": True,
        "roles": {"realm": [{"name": "reader"}]},
        "users": [user("alice", realmRoles=["reader"]), user("bob")],
        "clients": [resource_server("api", SECRET, settings, directAccessGrantsEnabled=True)],
    } | keys


def save(path, content):
    path.write_text(content if isinstance(content, str) else json.dumps(content, indent=1), "utf-8")
    return path


def load(source, **options):
    """Return the PDP and its warnings."""
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        pdp = ReferencePDP(source, **options)
    return pdp, [str(each.message) for each in caught if each.category is UserWarning]


def refusal(source, **options):
    with pytest.raises(ConfigError) as caught:
        ReferencePDP(source, **options)
    return str(caught.value)


def readers(pdp):
    return [name for name in ("alice", "bob") if pdp.evaluate(name, "Doc").granted]


def takes_secret(pdp, secret):
    return RealmClient.of(pdp).grant("client_credentials", client_id="api", client_secret=secret).is_success


def token_roles(pdp, username="service-account-api"):
    claims = claims_of(pdp.token(username))
    by_client = claims.get("resource_access", {}).items()
    return {
        *claims.get("realm_access", {}).get("roles", ()),
        *(f"{client}/{role}" for client, access in by_client for role in access["roles"]),
    }
