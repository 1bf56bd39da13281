"""What Keycloak puts in every realm, whether or not the export lists it."""

from .model import ClientScope, Mapper

DEFAULT_SCOPES = ("profile", "email", "roles", "web-origins", "acr", "basic")
OPTIONAL_SCOPES = ("address", "phone", "microprofile-jwt", "organization")
SAML_SCOPES = ("role_list", "saml_organization", "AuthnContextClassRef")

OFFLINE_ACCESS, UMA_AUTHORIZATION, UMA_PROTECTION = "offline_access", "uma_authorization", "uma_protection"

CLIENTS: dict[str, dict[str, object]] = {
    "account": {"publicClient": True, "fullScopeAllowed": False},
    "account-console": {"publicClient": True, "fullScopeAllowed": False},
    "admin-cli": {
        "publicClient": True,
        "directAccessGrantsEnabled": True,
        "attributes": {"client.use.lightweight.access.token.enabled": "true"},
    },
    "broker": {"bearerOnly": True},
    "realm-management": {"bearerOnly": True},
    "security-admin-console": {"publicClient": True},
}

# Their authorization settings govern the admin API, which is not served.
ADMIN_CLIENTS = ("realm-management", "admin-permissions")

ADMIN_ROLES: dict[str, tuple[str, ...]] = {
    **{f"view-{what}": (f"query-{what}",) for what in ("clients", "organizations")},
    "view-users": ("query-users", "query-groups"),
    **{f"view-{what}": () for what in ("realm", "events", "identity-providers", "authorization")},
    **{f"manage-{what}": () for what in ("realm", "events", "identity-providers", "authorization")},
    **{f"manage-{what}": () for what in ("users", "clients", "organizations")},
    **{f"query-{what}": () for what in ("realms", "users", "groups", "clients", "organizations")},
    **dict.fromkeys(("impersonation", "create-client"), ()),
}

# Client, then role, then the roles that it includes.
CLIENT_ROLES: dict[str, dict[str, tuple[str, ...]]] = {
    "account": {
        "manage-account": ("manage-account-links",),
        "manage-consent": ("view-consent",),
        **dict.fromkeys(("view-profile", "view-applications", "view-groups", "delete-account"), ()),
    },
    "broker": {"read-token": ()},
    "realm-management": {**ADMIN_ROLES, "realm-admin": tuple(ADMIN_ROLES)},
}

_PROFILE = {
    "username": "preferred_username",
    "firstName": "given_name",
    "middleName": "middle_name",
    "lastName": "family_name",
    **{name: name for name in ("nickname", "profile", "picture", "website")},
    **{name: name for name in ("gender", "birthdate", "zoneinfo", "locale")},
}


def client_scopes() -> dict[str, ClientScope]:
    listed = {
        "profile": [
            _mapper("full-name"),
            *(_attribute(name, claim) for name, claim in _PROFILE.items()),
            _attribute("updatedAt", "updated_at", "long"),
        ],
        "email": [
            _attribute("email", "email"),
            _attribute("emailVerified", "email_verified", "boolean", kind="usermodel-property"),
        ],
        "phone": [
            _attribute("phoneNumber", "phone_number"),
            _attribute("phoneNumberVerified", "phone_number_verified", "boolean"),
        ],
        "address": [_mapper("address")],
        "microprofile-jwt": [_attribute("username", "upn"), _roles("realm", "groups", in_id_token=True)],
        "organization": [_mapper("organization-membership", {"claim.name": "organization"})],
    }
    unlisted = {
        "roles": [
            _roles("realm", "realm_access.roles"),
            _roles("client", "resource_access.${client_id}.roles"),
            _mapper("audience-resolve", {"id.token.claim": "false"}),
        ],
        "web-origins": [_mapper("allowed-origins", {"id.token.claim": "false"})],
        "acr": [_mapper("acr")],
        "basic": [
            _mapper("sub"),
            _mapper("usersessionmodel-note", {"user.session.note": "AUTH_TIME", "claim.name": "auth_time"}),
        ],
        "service_account": [
            _mapper("usersessionmodel-note", {"user.session.note": note, "claim.name": note})
            for note in ("client_id", "clientHost", "clientAddress")
        ],
    }
    return {
        name: ClientScope(name, in_token_scope=name in listed, mappers=mappers)
        for name, mappers in (listed | unlisted).items()
    }


def _mapper(kind: str, config: dict[str, str] | None = None) -> Mapper:
    everywhere = {"access.token.claim": "true", "id.token.claim": "true"}
    return Mapper(f"oidc-{kind}-mapper", everywhere | (config or {}))


def _attribute(name: str, claim: str, json_type: str = "String", kind: str = "usermodel-attribute") -> Mapper:
    return _mapper(kind, {"user.attribute": name, "claim.name": claim, "jsonType.label": json_type})


def _roles(owner: str, claim: str, in_id_token: bool = False) -> Mapper:
    config = {"claim.name": claim, "multivalued": "true", "id.token.claim": str(in_id_token).lower()}
    return _mapper(f"usermodel-{owner}-role", config)
