"""A seeded generator of realms that mix everything the reference PDP models."""

import json
import random
import uuid
from datetime import datetime, timedelta

from tests.conformance.keycloak_server import SCRIPTS
from tests.support.realms import FAST_PASSWORDS

USERS = ["alice", "bob", "carol", "dave", "erin", "frank"]
REALM_ROLES = ["admin", "editor", "reader", "auditor", "guest"]
CLIENT_ROLES = {"api": ["owner", "operator", "viewer"], "web": ["member"]}
ROLES = [*REALM_ROLES, *(f"{client}/{role}" for client, roles in CLIENT_ROLES.items() for role in roles)]
# "/staffing" starts like "/staff", and "ops" is there twice.
GROUPS = ["/staff", "/staff/ops", "/staff/ops/night", "/staffing", "/partners", "/partners/ops"]
CLIENTS = ["api", "web", "mobile", "batch"]
OPTIONAL_SCOPES = ["billing", "privileged"]
SCOPES = ["view", "edit", "delete", "share"]
# The one scope that users' resources inherit through their type. When two permissions disagree about an
# inherited scope, Keycloak's answer depends on the order of its database rows, so only one names this.
INHERITED_SCOPE = "audit"
UNATTACHED_SCOPE = "export"
TYPES = ["urn:album", "urn:invoice"]
URIS = [
    "/*",
    "/docs/*",
    "/docs/{id}",
    "/docs/{id}/pages",
    "/docs/new",
    "/*.html",
    "/{area}/report",
    "/a/{b}/*",
]
STRATEGIES = ["UNANIMOUS", "AFFIRMATIVE", "CONSENSUS"]
SECRET = "a-secret-for-tests"


def some(rng, items, least=0, most=2):
    return rng.sample(items, rng.randint(min(least, len(items)), min(most, len(items))))


def random_realm(seed):
    rng = random.Random(seed)
    name = f"pdp-random-{seed}"
    return {
        "realm": name,
        "enabled": True,
        "accessTokenLifespan": 1800,
        "passwordPolicy": FAST_PASSWORDS,
        "attributes": {"CreateDefaultClientScopes": "true"},
        "roles": _roles(rng),
        "groups": _groups(rng, ""),
        "users": [
            *(_user(rng, username) for username in USERS),
            {
                "username": "service-account-batch",
                "enabled": True,
                "serviceAccountClientId": "batch",
                **_holdings(rng, 3),
            },
        ],
        "clientScopes": [{"name": scope, "protocol": "openid-connect"} for scope in OPTIONAL_SCOPES],
        "scopeMappings": [
            {"clientScope": "privileged", "roles": some(rng, REALM_ROLES, 1)},
            {"client": "mobile", "roles": some(rng, REALM_ROLES, 1, 3)},
        ],
        "clientScopeMappings": {"api": [{"client": "mobile", "roles": some(rng, CLIENT_ROLES["api"], 1)}]},
        "clients": [
            _client(
                rng, "api", authorizationServicesEnabled=True, authorizationSettings=_settings(rng, name)
            ),
            _client(rng, "web", publicClient=True),
            _client(rng, "mobile", fullScopeAllowed=False),
            _client(rng, "batch", serviceAccountsEnabled=True),
        ],
    }


def _by_owner(roles):
    clients = {}
    for role in roles:
        if "/" in role:
            client, name = role.split("/")
            clients.setdefault(client, []).append(name)
    return [role for role in roles if "/" not in role], clients


def _roles(rng):
    def role(qualified):
        realm, clients = _by_owner(some(rng, ROLES[ROLES.index(qualified) + 1 :]))
        return {"name": qualified.rpartition("/")[2], "composites": {"realm": realm, "client": clients}}

    return {
        "realm": [role(name) for name in REALM_ROLES],
        "client": {client: [role(f"{client}/{n}") for n in names] for client, names in CLIENT_ROLES.items()},
    }


def _holdings(rng, most):
    realm, clients = _by_owner(some(rng, ROLES, 0, most))
    attributes = {"department": [rng.choice(["sales", "research", "r&d"])]} if rng.random() < 0.5 else {}
    return {"realmRoles": realm, "clientRoles": clients, "attributes": attributes}


def _groups(rng, parent):
    paths = [path for path in GROUPS if path.rpartition("/")[0] == parent]
    return [{"name": p.rpartition("/")[2], **_holdings(rng, 1), "subGroups": _groups(rng, p)} for p in paths]


def _user(rng, username):
    user = {
        "username": username,
        "enabled": True,
        "firstName": username.title(),
        "lastName": "Tester",
        "email": f"{username}@{rng.choice(['example.org', 'example.com'])}",
        "emailVerified": rng.random() < 0.5,
        "credentials": [{"type": "password", "value": username}],
        "groups": some(rng, GROUPS),
        **_holdings(rng, 3),
    }
    # Of several groups with the attribute, Keycloak would take whichever it reads first.
    if len(user["groups"]) > 1:
        user["attributes"]["department"] = ["sales"]
    user["attributes"]["place"] = [json.dumps({"city": rng.choice(["Oslo", "Lima"]), "floors": [1, 2]})]
    return user


def _mapper(kind, claim, **config):
    config = {key.replace("_", "."): value for key, value in config.items()}
    return {
        "name": f"{kind} {claim}",
        "protocol": "openid-connect",
        "protocolMapper": f"oidc-{kind}-mapper",
        "config": {"access.token.claim": "true", "id.token.claim": "true", "claim.name": claim, **config},
    }


def _client(rng, client_id, **settings):
    many = rng.choice([{}, {"multivalued": "true"}])
    mappers = [
        _mapper("group-membership", "groups", full_path=rng.choice(["true", "false"])),
        _mapper("usermodel-attribute", "department", user_attribute="department", **many),
        _mapper(
            "usermodel-attribute",
            "all",
            user_attribute="department",
            aggregate_attrs="true",
            multivalued="true",
        ),
        _mapper("usermodel-attribute", "place", user_attribute="place", jsonType_label="JSON"),
        _mapper(
            "usermodel-realm-role", "held", multivalued="true", usermodel_realmRoleMapping_rolePrefix="r_"
        ),
        _mapper(
            "usermodel-client-role",
            "api_roles",
            multivalued="true",
            usermodel_clientRoleMapping_clientId="api",
        ),
        _mapper("hardcoded-claim", "plan.seats", claim_value=str(rng.randint(5, 15)), jsonType_label="int"),
        _mapper("hardcoded-role", "", role=rng.choice(["guest", "api.viewer"])),
        _mapper("audience", "", included_client_audience="api"),
    ]
    return {
        "clientId": client_id,
        "secret": SECRET,
        "directAccessGrantsEnabled": True,
        "defaultClientScopes": ["basic", "roles", "profile", *some(rng, ["email", "acr"], 1)],
        "optionalClientScopes": OPTIONAL_SCOPES,
        "protocolMappers": some(rng, mappers, 3, 8),
        **settings,
    }


def _settings(rng, realm_name):
    resources = _resources(rng, realm_name)
    policies = [_policy(rng, f"policy {number}", *_condition(rng)) for number in range(14)]
    if rng.random() < 0.15:
        policies.append(_policy(rng, "broken", "script-throws.js", {}))
    for number in range(4):
        applied = some(rng, [policy["name"] for policy in policies], 0 if rng.random() < 0.2 else 1, 4)
        policies.append(_policy(rng, f"aggregate {number}", "aggregate", {"applyPolicies": applied}))
    names = [policy["name"] for policy in policies]
    targets = [_target(rng, resources) for _ in range(rng.randint(7, 14))]
    targets += some(rng, [("scope", {"scopes": [scope]}) for scope in (INHERITED_SCOPE, UNATTACHED_SCOPE)], 1)
    for number, (kind, config) in enumerate(targets):
        applied = some(rng, names, 0 if rng.random() < 0.1 else 1, 3)
        policies.append(_policy(rng, f"permission {number}", kind, config | {"applyPolicies": applied}))
    rng.shuffle(policies)
    return {
        "policyEnforcementMode": rng.choices(["ENFORCING", "PERMISSIVE", "DISABLED"], [14, 5, 1])[0],
        "decisionStrategy": rng.choice(STRATEGIES[:2]),
        "scopes": [{"name": scope} for scope in (*SCOPES, INHERITED_SCOPE, UNATTACHED_SCOPE)],
        "resources": resources,
        "policies": policies,
    }


def _resources(rng, realm_name):
    resources = []
    typed_scopes = {resource_type: some(rng, SCOPES, 0, 3) for resource_type in TYPES}
    owners = [None] * 7 + rng.sample(USERS, 4)
    for number, owner in enumerate(owners):
        resource_type = rng.choice([*TYPES, None, None])
        scopes = some(rng, SCOPES, 0, 4)
        if resource_type and owner:
            scopes = sorted({*typed_scopes[resource_type], *scopes[:1]})
        elif resource_type:
            scopes = some(rng, [*typed_scopes[resource_type], INHERITED_SCOPE], 0, 4)
        resource = {
            "_id": str(uuid.uuid5(uuid.NAMESPACE_URL, f"{realm_name}/{number}")),
            # One user's resource has the name of one of the server's.
            "name": f"resource {number % 10}",
            "type": resource_type,
            "owner": owner and {"name": owner},
            "ownerManagedAccess": rng.random() < (0.8 if owner else 0.1),
            "scopes": [{"name": scope} for scope in scopes],
            "uris": some(rng, URIS),
            "attributes": rng.choice([{}, {"level": ["high"]}]),
        }
        resources.append({key: value for key, value in resource.items() if value is not None})
    return resources


def _target(rng, resources):
    ids = [resource["_id"] for resource in some(rng, resources, 1, 3)]
    scopes = some(rng, SCOPES, 1)
    return rng.choice(
        [
            *[("resource", {"resources": ids})] * 3,
            ("resource", {"defaultResourceType": rng.choice(TYPES)}),
            ("scope", {"scopes": scopes}),
            *[("scope", {"scopes": scopes, "resources": ids[:1]})] * 2,
            ("scope", {"scopes": scopes, "defaultResourceType": rng.choice(TYPES)}),
        ]
    )


def _policy(rng, name, kind, config):
    return {
        "name": name,
        "type": kind,
        "logic": "NEGATIVE" if rng.random() < 0.3 else "POSITIVE",
        "decisionStrategy": rng.choices(STRATEGIES, [2, 3, 1])[0],
        "config": {
            key: value if isinstance(value, str) else json.dumps(value) for key, value in config.items()
        },
    }


def _condition(rng):
    def entries(names, key, switch):
        return [{key: name, switch: rng.random() < 0.35} for name in some(rng, names, 1, 3)]

    scripts = sorted(script.name for script in SCRIPTS.glob("*.js") if script.name != "throws.js")
    claim, pattern, from_context = rng.choice(
        [
            ("email", r".*@example\.org", False),
            ("email_verified", "true", False),
            ("department", r"\p{Lower}+", False),
            ("preferred_username", "(?i)[A-C].*", False),
            ("preferred_username", "a", False),
            ("place.city", r"\QOslo\E", False),
            ("place.floors[1]", r"\d", False),
            ("plan.seats", r"(?<tens>1)\d", False),
            ("region", "north|east", True),
            (r"kc\.client\.id", "web", True),
        ]
    )
    return rng.choice(
        [
            ("user", {"users": some(rng, [*USERS, "service-account-batch"], 1, 4)}),
            ("role", {"roles": entries(ROLES, "id", "required")}),
            ("role", {"roles": entries(ROLES, "id", "required"), "fetchRoles": rng.random() < 0.5}),
            ("client", {"clients": some(rng, CLIENTS, 1, 3)}),
            ("group", {"groups": entries(GROUPS, "path", "extendChildren")}),
            ("group", {"groups": entries(GROUPS, "path", "extendChildren"), "groupsClaim": "groups"}),
            ("client-scope", {"clientScopes": entries([*OPTIONAL_SCOPES, "email"], "id", "required")}),
            ("time", _period(rng)),
            *[("regex", {"targetClaim": claim, "pattern": pattern, "targetContextAttributes": from_context})]
            * 2,
            *[(f"script-{rng.choice(scripts)}", {})] * 2,
            ("script-reports.js", {}),
        ]
    )


def _period(rng):
    """No bound is near the present, so both servers see the same side of it."""
    now = datetime.now()
    return rng.choice(
        [
            {"nbf": "2001-01-01 00:00:00", "noa": f"{now + timedelta(hours=2):%Y-%m-%d %H:%M:%S}"},
            {"nbf": f"{now + timedelta(days=3):%Y-%m-%d}"},
            {"noa": "2002-02-02"},
            {"year": str(now.year - 1), "yearEnd": str(now.year + 1), "minute": "0", "minuteEnd": "59"},
            {"hour": str((now.hour + 12) % 24)},
            {"hour": "23", "hourEnd": "0"},
            {"dayMonth": "1", "dayMonthEnd": "31", "month": "1", "monthEnd": "12"},
            {"month": str((now.month + 5) % 12 + 1)},
        ]
    )
