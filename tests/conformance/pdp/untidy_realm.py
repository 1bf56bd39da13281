"""A seeded generator of realms as people keep them: keys left out, flags at odds, old keys, dead references.

Each habit changes a tidy random realm in place. They run in the order of `HABITS`, so old keys come last.
"""

import base64
import hashlib
import random

from tests.support.random_realm import CLIENT_ROLES, GROUPS, REALM_ROLES, SECRET, random_realm, some
from tests.support.realms import mapper, policy

VERSIONS = ["1.9.8.Final", "3.4.3", "4.5.0.Final", "7.2.1.GA", "7.4.0.GA", "7.6.0.GA", "11.0.2", "17.0.1"]
VERSIONS += ["18.0.0", "24.0.5", "25", "26.0.8", "26.1.0", "26.7.3", "22.0.13.redhat-00001", "nightly"]
STOCK_ROLES = ["offline_access", "uma_authorization", "api/uma_protection", "account/view-profile"]
STOCK_ROLES += ["account/delete-account", "realm-management/query-users", "second/uma_protection"]


def untidy_realm(seed):
    """Return a realm, and the names of the habits that shaped it. Keycloak refuses about one in ten."""
    rng = random.Random(f"untidy {seed}")
    realm = random_realm(seed) | {"realm": f"Untidy-{seed}"}
    _settings(realm)["policyEnforcementMode"] = "ENFORCING"
    realm["clients"].insert(
        rng.choice([1, 4]), {"clientId": "second", "secret": SECRET, "authorizationServicesEnabled": True}
    )
    habits = [habit for habit in HABITS if rng.random() < 0.4]
    for habit in habits:
        if habit is not uses_old_keys:
            habit(rng, realm)
    _expose_policies(rng, realm)
    if rng.random() < 0.1:
        habits.append(fatal_fault)
        fatal_fault(rng, realm)
    if uses_old_keys in habits:
        uses_old_keys(rng, realm)
    return realm, [habit.__name__ for habit in habits]


def _client(realm, client_id):
    return next(client for client in realm["clients"] if client["clientId"] == client_id)


def _settings(realm):
    return _client(realm, "api")["authorizationSettings"]


def _people(realm):
    return [user for user in realm["users"] if "serviceAccountClientId" not in user]


def _default_role(realm):
    return f"default-roles-{realm['realm'].lower()}"


def _add_policy(rng, realm, kind, **config):
    policies = _settings(realm)["policies"]
    policies.append(policy(f"untidy {len(policies)}", kind, rng.choice(["POSITIVE", "NEGATIVE"]), **config))
    return policies[-1]


def _expose_policies(rng, realm):
    """Give each new policy a resource of its own, so that its vote shows in an answer."""
    for role in (*STOCK_ROLES, _default_role(realm)):
        _add_policy(rng, realm, "role", roles=[{"id": role}], fetchRoles=rng.random() < 0.5)
    settings = _settings(realm)
    for name in [each["name"] for each in settings["policies"] if each["name"].startswith("untidy")]:
        if all(resource["name"] != name for resource in settings["resources"]):
            settings["resources"].append({"name": name})
            settings["policies"].append(
                policy(f"on {name}", "resource", resources=[name], applyPolicies=[name])
            )


def declares_stock_roles(rng, realm):
    for name in some(rng, ["offline_access", "uma_authorization", _default_role(realm)], 1, 3):
        composites = {"realm": some(rng, REALM_ROLES, 0, 1)}
        realm["roles"]["realm"].append({"name": name, "composites": composites})
    if rng.random() < 0.5:
        realm["roles"]["client"]["api"].append({"name": "uma_protection"})


def names_stock_roles(rng, realm):
    names = ["offline_access", "uma_authorization", _default_role(realm)]
    for holder in some(rng, [*realm["users"], *realm["groups"]], 1, 3):
        holder["realmRoles"] += some(rng, names, 1)
    rng.choice(realm["users"])["clientRoles"]["realm-management"] = [
        rng.choice(["realm-admin", "view-users"])
    ]


def has_a_default_role(rng, realm):
    realm["defaultRole"] = {"name": rng.choice([_default_role(realm), "everyone", "reader"])}
    if rng.random() < 0.3:
        realm["defaultRole"]["composites"] = {"realm": ["auditor"]}


def has_old_default_roles(rng, realm):
    realm["defaultRoles"] = some(
        rng, [*REALM_ROLES, "uma_authorization", "offline_access", " newcomer "], 0, 3
    )
    _client(realm, "api")["defaultRoles"] = some(rng, [*CLIENT_ROLES["api"], "visitor"])


def has_default_groups(rng, realm):
    realm["defaultGroups"] = [rng.choice(GROUPS).removeprefix(rng.choice(["", "/"]))]


def has_no_groups(rng, realm):
    if rng.random() < 0.3:
        for user in realm["users"]:
            user.pop("groups", None)
        realm["defaultGroups"] = ["/staff"]
        del realm["groups"]


def lists_stock_clients(rng, realm):
    roles = {
        "account": ["view-profile", "manage-account"],
        "realm-management": ["realm-admin", "view-users", "query-users"],
    }
    for client_id in some(rng, ["account", "realm-management", "admin-cli", "broker"], 1, 3):
        realm["clients"].append(
            {"clientId": client_id, "publicClient": True, "directAccessGrantsEnabled": True}
        )
        if client_id in roles:
            realm["roles"]["client"][client_id] = [
                {"name": name} for name in some(rng, roles[client_id], 0, 3)
            ]
    if rng.random() < 0.5 and "account" in realm["roles"]["client"]:
        _client(realm, "account")["defaultRoles"] = roles["account"]


def brings_its_own_client_scopes(rng, realm):
    del realm["attributes"]
    config = {"claim.name": "realm_access.roles", "multivalued": "true", "access.token.claim": "true"}
    own = {
        "roles": [mapper("usermodel-realm-role", config)],
        "basic": [mapper("sub", {"access.token.claim": "true"})],
        **{name: [] for name in ("offline_access", "acr", "service_account")},
    }
    names = ["email", "profile", *some(rng, list(own), 0, 4)]
    for name in names:
        protocol = {"protocol": "openid-connect"} if rng.random() < 0.8 else {}
        realm["clientScopes"].append({"name": name, "protocolMappers": own.get(name, []), **protocol})
    realm["defaultDefaultClientScopes"] = [*names[:2], *some(rng, [*names[2:], "gone"], 0, 3)]


def leaves_client_keys_out(rng, realm):
    keys = ["defaultClientScopes", "optionalClientScopes", "protocolMappers", "fullScopeAllowed"]
    for client in realm["clients"]:
        for key in some(rng, keys, 0, 3):
            client.pop(key, None)
    _client(realm, "api").pop("authorizationServicesEnabled")


def contradicts_flags(rng, realm):
    flags = {"authorizationServicesEnabled": False, "serviceAccountsEnabled": False, "bearerOnly": True}
    _client(realm, "api").update(some(rng, list(flags.items()), 1, 3))
    _client(realm, "second").update(some(rng, [("publicClient", True), *flags.items()], 0, 2))
    _client(realm, "batch").update(some(rng, [("publicClient", True), *list(flags.items())[1:]], 0, 1))
    _client(realm, "web")["serviceAccountsEnabled"] = "true"
    _client(realm, "mobile").update(some(rng, [("consentRequired", True), ("enabled", False)], 0, 1))


def lists_service_accounts(rng, realm):
    client_id = rng.choice(["api", "second", "mobile"])
    roles = {"clientRoles": {client_id: ["uma_protection"]}, "realmRoles": [_default_role(realm)]}
    account = {"username": f"robot-{client_id}", "enabled": rng.random() < 0.9}
    realm["users"].append(
        account | {"serviceAccountClientId": client_id} | dict(some(rng, list(roles.items())))
    )


def has_sloppy_users(rng, realm):
    first, second, third, fourth, fifth = rng.sample(_people(realm), 5)
    first["realmRoles"] = [rng.choice(["Reader", " editor "])]
    first["clientRoles"]["api"] = ["Owner ", "viewer"]
    second["credentials"][0] |= rng.choice([{"temporary": True}, {"type": "Password"}])
    third["attributes"] |= {"email": ["Other@example.org"], "department": "sales"}
    third["username"] = third["username"].title()
    fourth.update(rng.choice([{"enabled": None}, {"requiredActions": ["UPDATE_PASSWORD"]}, {}]))
    digest = hashlib.pbkdf2_hmac("sha256", fifth["username"].encode(), b"salt", 1, 64)
    old = {"hashedSaltedValue": base64.b64encode(digest).decode(), "salt": base64.b64encode(b"salt").decode()}
    fifth["credentials"] = [{"type": "password", "algorithm": "pbkdf2-sha256", "hashIterations": 1, **old}]
    realm["verifyEmail"] = rng.random() < 0.3
    if rng.random() < 0.3:
        realm["requiredActions"] = []


def has_blank_mapper_values(rng, realm):
    config = {"claim.name": "blank", "claim.value": "", "access.token.claim": "true"}
    origins = mapper("allowed-origins", {"access.token.claim": ""})
    client = _client(realm, "web")
    client |= {
        "redirectUris": ["https://shop.example/*", ""],
        "webOrigins": rng.choice([None, ["+", ""], []]),
    }
    client.setdefault("protocolMappers", []).extend([mapper("hardcoded-claim", config), origins])


def leaves_references_dangling(rng, realm):
    for gone in ("gone", "api/gone", "3f0e7a52-0000-4000-8000-000000000000"):
        roles = [{"id": gone, "required": True}, *({"id": name} for name in some(rng, REALM_ROLES, 0, 1))]
        _add_policy(rng, realm, "role", roles=roles)
    for gone in ({"path": "/gone"}, {"path": "/staff/gone"}, {"id": "gone", "path": "/staff"}):
        _add_policy(rng, realm, "group", groups=[gone, *({"path": path} for path in some(rng, GROUPS, 0, 1))])
    _settings(realm)["resources"].append({"name": "orphan", "owner": {"name": "gone"}, "type": "urn:album"})
    _client(realm, "web").setdefault("defaultClientScopes", ["profile"]).extend(["gone", "role_list"])


def leaves_policy_keys_out(rng, realm):
    for kind in ("role", "group", "client", "time", "aggregate"):
        del _add_policy(rng, realm, kind)["config"]
    for each in _settings(realm)["policies"]:
        for key in some(rng, ["logic", "decisionStrategy"], 0, 1):
            del each[key]
    for key in some(rng, ["decisionStrategy", "policyEnforcementMode"]):
        del _settings(realm)[key]


def has_policies_that_fail(rng, realm):
    for config in some(
        rng, [{"hour": ""}, {"year": "2000", "yearEnd": ""}, {"noa": "2002-02-02", "hour": "x"}]
    ):
        _add_policy(rng, realm, "time", **config)
    for config in some(rng, [{"pattern": "x"}, {"targetClaim": "department"}]):
        _add_policy(rng, realm, "regex", **config)


def defines_things_twice(rng, realm):
    settings = _settings(realm)
    again = _add_policy(rng, realm, "role", roles=[{"id": "admin"}])
    settings["policies"].append(policy(again["name"], "role", roles=[{"id": "reader"}]))
    settings["resources"] += [
        {"name": "twice", "scopes": ["view"], "uris": ["/first"]},
        {"name": "twice", "scopes": ["edit"], "type": "urn:invoice", "uris": ["/second"], "uri": "/third"},
    ]
    settings["scopes"].append("view")


def misplaces_keys(rng, realm):
    settings, always = _settings(realm), _add_policy(rng, realm, "time", Hour="25")["name"]
    _add_policy(rng, realm, "role", roles=[{"id": "reader"}], fetchRoles="yes")
    settings["resources"].append({"name": "typed", "type": "urn:typed"})
    settings["policies"] += [
        policy("by type", "resource", applyPolicies=[always]) | {"resourceType": "urn:typed"},
        policy("flat", "resource") | {"resources": ["resource 1"], "policies": [always]},
        policy("blank", "resource", resources=["", "resource 2"], applyPolicies=[always]),
    ]


def states_a_version(rng, realm):
    realm["keycloakVersion"] = rng.choice(VERSIONS)


def uses_old_keys(rng, realm):
    def rename(holder, old, new):
        if new in holder and rng.random() < 0.7:
            holder[old] = holder.pop(new)

    if "attributes" in realm:
        rename(realm, "clientTemplates", "clientScopes")
    rename(realm, "applicationScopeMappings", "clientScopeMappings")
    rename(realm["scopeMappings"][0], "clientTemplate", "clientScope")
    for role in (*realm["roles"]["realm"], *realm["roles"]["client"]["api"]):
        rename(role.get("composites", {}), "application", "client")
    rename(realm["roles"], "application", "client")
    for user in realm["users"]:
        rename(user, "applicationRoles", "clientRoles")
    _client(realm, "batch")["clientTemplate"] = "billing"
    _client(realm, "web")["directGrantsOnly"] = rng.random() < 0.7
    for client in some(rng, realm["clients"], 1, 4):
        realm["clients"].remove(client)
        key = "oauthClients" if client["clientId"] in ("batch", "mobile") else "applications"
        realm.setdefault(key, []).append(client | {"name": client["clientId"], "clientId": None})


def fatal_fault(rng, realm):
    user, roles = realm["users"][0], realm["roles"]["realm"]
    rng.choice(
        [
            lambda: _add_policy(rng, realm, "role", roles=[{"id": "gone/role"}]),
            lambda: _add_policy(rng, realm, "role", roles=[{"id": "admin"}] * 2),
            lambda: _add_policy(rng, realm, "user", users=["gone"]),
            lambda: _add_policy(rng, realm, "user"),
            lambda: _add_policy(rng, realm, "client", clients=["gone"]),
            lambda: _add_policy(rng, realm, "client-scope", clientScopes=[{"id": "gone"}]),
            lambda: _add_policy(rng, realm, "aggregate", applyPolicies=["gone"]),
            lambda: _add_policy(rng, realm, "scope", scopes=["gone"]),
            lambda: user.update(realmroles=["admin"]),
            lambda: user.update(groups=["/gone"]),
            lambda: user.update(realmRoles=["admin", "admin "]),
            lambda: realm["users"].append({"username": "service-account-second"}),
            lambda: roles.append({"name": "guest"}),
            lambda: roles.append({"name": "boss", "composites": {"realm": ["gone"]}}),
        ]
    )()


HABITS = [
    declares_stock_roles,
    names_stock_roles,
    has_a_default_role,
    has_old_default_roles,
    has_default_groups,
    has_no_groups,
    lists_stock_clients,
    brings_its_own_client_scopes,
    leaves_client_keys_out,
    contradicts_flags,
    lists_service_accounts,
    has_sloppy_users,
    has_blank_mapper_values,
    leaves_references_dangling,
    leaves_policy_keys_out,
    has_policies_that_fail,
    defines_things_twice,
    misplaces_keys,
    states_a_version,
    uses_old_keys,
]
