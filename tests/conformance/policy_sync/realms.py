"""The reference PDP's random realms, changed so that a token often settles the answer."""

import copy
import json
import random
import uuid

from tests.support.random_realm import (
    CLIENTS,
    GROUPS,
    OPTIONAL_SCOPES,
    REALM_ROLES,
    ROLES,
    SCOPES,
    STRATEGIES,
    USERS,
    random_realm,
    some,
)
from tests.support.realms import mapper, policy, resource

DELETED_ROLE, RENAMED_ROLE = "retired", "trainee"
SERVICES = ["batch", "batch-with-session", "light-batch"]
USERS_CLIENTS = ["api", "web", "mobile", "pairwise", "light"]

_PERMISSIONS = ("resource", "scope")
_MANY = 50  # With more permissions than this, the sync reads what they apply from the policies' end.
_LIGHT = {"client.use.lightweight.access.token.enabled": "true"}
_WITH_SESSION = {"client_credentials.use_refresh_token": "true"}
_KEPT_SCRIPTS = ("script-always.js", "script-adds-claims.js")


def syncable_realm(seed, usual_client_scopes):
    """An odd seed gives a realm with many permissions."""
    rng, realm = random.Random(seed), random_realm(seed)
    # Keycloak 24 adds none of its own client scopes to a realm that lists some.
    del realm["attributes"]["CreateDefaultClientScopes"]
    realm["clientScopes"] += [_without_ids(each) for each in usual_client_scopes]
    realm["realm"] = f"policy-sync-{seed}"
    realm["accessTokenLifespan"] = realm["ssoSessionIdleTimeout"] = 7200
    _add_roles(rng, realm)
    _add_clients(realm)
    realm = _with_own_ids(realm)
    settings = settings_of(realm)
    _add_resources(rng, settings, _MANY if seed % 2 else 5)
    _give_uris(rng, settings["resources"])
    _favour_tokens(rng, settings)
    return realm


def settings_of(realm):
    return realm["clients"][0]["authorizationSettings"]


def _without_ids(client_scope):
    mappers = [each | {"id": None} for each in client_scope.get("protocolMappers", [])]
    return client_scope | {"id": None, "protocolMappers": mappers}


def _with_own_ids(realm):
    """An id is unique on the whole server, where the original realm may be too."""
    text = json.dumps(realm)
    for each in settings_of(realm)["resources"]:
        text = text.replace(each["_id"], _id(realm["realm"] + each["_id"]))
    return json.loads(text)


def _id(name):
    return str(uuid.uuid5(uuid.NAMESPACE_URL, name))


def _add_roles(rng, realm):
    for role in (DELETED_ROLE, RENAMED_ROLE):
        realm["roles"]["realm"].append({"name": role})
        for user in rng.sample(realm["users"], 3):
            user["realmRoles"].append(role)


def _add_clients(realm):
    clients = {each["clientId"]: each for each in realm["clients"]}
    clients["api"]["serviceAccountsEnabled"] = True
    pairwise = mapper("sha256-pairwise-sub", {"pairwiseSubAlgorithmSalt": "salt"})
    mappers = [*clients["web"]["protocolMappers"], pairwise]
    for name, like, changes in [
        ("pairwise", "web", {"protocolMappers": mappers, "redirectUris": ["http://localhost/"]}),
        ("light", "web", {"attributes": _LIGHT}),
        ("batch-with-session", "batch", {"attributes": _WITH_SESSION}),
        ("light-batch", "batch", {"attributes": _LIGHT | _WITH_SESSION}),
    ]:
        realm["clients"].append(copy.deepcopy(clients[like] | changes | {"clientId": name}))
    account = realm["users"][-1]
    realm["users"] += [
        account | {"username": f"service-account-{name}", "serviceAccountClientId": name}
        for name in SERVICES[1:]
    ]


def _add_resources(rng, settings, count):
    for number in range(count):
        name, scopes = f"extra {number}", some(rng, SCOPES, 2, 4)
        id = _id(settings["resources"][0]["_id"] + name)
        settings["resources"].append(resource(name, *scopes, _id=id, uris=[]))
        kind, target = rng.choice([("resource", {}), ("scope", {"scopes": some(rng, scopes, 1, 3)})])
        permission = policy(f"on {name}", kind, *_manner(rng), resources=[id], applyPolicies=[], **target)
        settings["policies"].append(permission)


def _give_uris(rng, resources):
    for number, each in enumerate(resources):
        # Keycloak's lookup misses a pattern on a user's resource. That the copy finds it is documented.
        each["uris"] = [*([] if "owner" in each else each["uris"]), f"/records/{number}"]
        each["ownerManagedAccess"] = each.get("ownerManagedAccess", False) and rng.random() < 0.25
    for each in rng.sample(resources, 2):
        each["uris"].append("/records/shared")


def _favour_tokens(rng, settings):
    """Most scripts go, and most permissions get policies that need nothing but the token."""
    if settings["policyEnforcementMode"] == "DISABLED" and rng.random() < 0.5:
        settings["policyEnforcementMode"] = "ENFORCING"
    plain = [policy(f"plain {n}", kind, *_manner(rng), **keys) for n, (kind, keys) in enumerate(_plain(rng))]
    for number in range(4):
        applied = some(rng, [each["name"] for each in plain], 1, 3)
        plain.append(policy(f"plain aggregate {number}", "aggregate", *_manner(rng), applyPolicies=applied))
    others = [each for each in settings["policies"] if each["type"] not in _PERMISSIONS]
    for each in settings["policies"]:
        if each["type"].startswith("script-"):
            each["type"] = rng.choice(_KEPT_SCRIPTS)
        elif each["type"] in _PERMISSIONS:
            applied = some(rng, plain, 1, 3) + (some(rng, others, 1, 1) if rng.random() < 0.25 else [])
            each["config"]["applyPolicies"] = json.dumps([one["name"] for one in applied])
    settings["policies"] = plain + settings["policies"]


def _manner(rng):
    return "NEGATIVE" if rng.random() < 0.25 else "POSITIVE", rng.choices(STRATEGIES, [2, 4, 1])[0]


def _plain(rng):
    def entries(names, key="id", switch="required"):
        return [{key: name, switch: rng.random() < 0.3} for name in names]

    def regex(*choices, is_pushed=False):
        claim, pattern = rng.choice(choices)
        return "regex", {"targetClaim": claim, "pattern": pattern, "targetContextAttributes": is_pushed}

    return [
        *(("role", {"roles": entries(some(rng, REALM_ROLES, 1, 3))}) for _ in range(3)),
        ("role", {"roles": entries(some(rng, ROLES, 1, 3))}),
        ("role", {"roles": entries(some(rng, [role for role in ROLES if role.startswith("api/")], 1))}),
        ("role", {"roles": entries([DELETED_ROLE, *some(rng, REALM_ROLES)])}),
        ("role", {"roles": entries([RENAMED_ROLE, *some(rng, REALM_ROLES)])}),
        ("client", {"clients": ["api"]}),
        ("client", {"clients": some(rng, [*CLIENTS, "light", "pairwise", "light-batch"], 2, 4)}),
        ("client-scope", {"clientScopes": entries(some(rng, [*OPTIONAL_SCOPES, "email"], 1))}),
        (
            "group",
            {"groups": entries(some(rng, GROUPS, 1, 3), "path", "extendChildren"), "groupsClaim": "groups"},
        ),
        ("user", {"users": some(rng, [*USERS, *(f"service-account-{name}" for name in SERVICES)], 3, 7)}),
        regex(("email", r".*@example\.org"), ("preferred_username", "(?i)[A-C].*"), ("azp", "web|batch.*")),
        regex(("department", r"\p{Lower}+"), ("place.city", r"\QOslo\E"), ("plan.seats", r"1\d")),
        regex(
            ("email_verified", "true"), ("held", "r_(admin|editor)"), ("scope", ".*billing.*"), ("aud", "api")
        ),
        regex(("region", "north|east"), ("region", r"[a-n]\w+"), ("region", ".*"), is_pushed=True),
        (
            "time",
            rng.choice(
                [{"nbf": "2001-01-01 00:00:00"}, {"noa": "2002-02-02"}, {"hour": "0", "hourEnd": "23"}]
            ),
        ),
    ]
