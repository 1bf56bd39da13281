"""Protocol mappers: what a login puts into a token."""

import json
from collections.abc import Callable
from typing import Any

from ...config.text import one_line
from ...engine.document import Node
from ...engine.request import claim_path
from .._realm.model import Mapper, Realm
from .keys import Claims
from .login import Login

LOOPBACK = "127.0.0.1"
# Maps each claim that is not modelled to its mapper. As a claim, it follows the token wherever it goes.
_UNMODELLED = "unmodelled_claims"

_PROTECTED_CLAIMS = frozenset(("jti", "typ", "iat", "exp", "iss", "scope", "nonce", "session_state"))
_ADDRESS = {"street": "street_address"} | {
    name: name for name in ("locality", "region", "postal_code", "country", "formatted")
}
# A switch that a config lacks follows an older one.
_OLDER_SWITCH = {"introspection.token.claim": "access.token.claim", "userinfo.token.claim": "id.token.claim"}
# Mappers that are on for access tokens unless their config says otherwise.
_ON_BY_DEFAULT = ("oidc-audience-resolve-mapper", "oidc-allowed-origins-mapper")
_ORGANIZATION = ("oidc-organization-membership-mapper", "oidc-organization-group-membership-mapper")
_PAIRWISE = "oidc-sha256-pairwise-sub-mapper"
# Keycloak runs mappers in this order. The others have 0.
_PRIORITY = {
    "oidc-sub-mapper": -10,
    "oidc-audience-resolve-mapper": 30,
    "oidc-usermodel-realm-role-mapper": 40,
    "oidc-usermodel-client-role-mapper": 40,
}
# These act through the role mappers, or only on what a browser sends when it signs in.
_NO_CLAIM_OF_THEIR_OWN = (
    "oidc-role-name-mapper",
    "oidc-hardcoded-role-mapper",
    "oidc-nonce-backwards-compatible-mapper",
    "oidc-claims-param-token-mapper",
    "oidc-claims-param-value-idtoken-mapper",
)
# The claim of a mapper that is not modelled, where its config names none.
_USUAL_CLAIM = {"oidc-amr-mapper": "amr", _PAIRWISE: "sub"} | dict.fromkeys(_ORGANIZATION, "organization")


def apply_mappers(claims: Claims, login: Login, switch: str) -> None:
    """Run each mapper whose config turns on `switch`, such as `access.token.claim`."""
    for mapper in sorted(login.mappers(), key=lambda mapper: _PRIORITY.get(mapper.type, 0)):
        if mapper.type not in _NO_CLAIM_OF_THEIR_OWN and _is_switched_on(mapper, switch):
            _MAPPERS.get(mapper.type, _note_unmodelled)(claims, login, mapper)


def review_mappers(realm: Realm, export: Node) -> None:
    """Warn of mappers that the PDP cannot run, and drop those for organizations if these are off."""
    has_organizations = export["organizationsEnabled"].flag()
    owners = {f"the client {name!r}": client.mappers for name, client in realm.clients.items()}
    owners |= {f"the client scope {name!r}": scope.mappers for name, scope in realm.client_scopes.items()}
    known, opaque = {*_MAPPERS, *_NO_CLAIM_OF_THEIR_OWN, *_USUAL_CLAIM}, []
    for owner, mappers in owners.items():
        if not has_organizations:
            mappers[:] = [mapper for mapper in mappers if mapper.type not in _ORGANIZATION]
        opaque += [one_line(f"{mapper} of {owner}") for mapper in mappers if mapper.type not in known]
    if opaque:
        export.warn(
            f"the reference PDP does not run these mappers of the realm {realm.name!r}: {', '.join(opaque)}. "
            "A policy that reads their claim.name fails. If they change anything else in a token, "
            "answers may differ from Keycloak's.",
            is_advice=True,
        )


def _is_switched_on(mapper: Mapper, switch: str) -> bool:
    if mapper.type == _PAIRWISE:
        return True
    if switch in mapper.config:
        return mapper.is_on(switch)
    if switch in _OLDER_SWITCH:
        return _is_switched_on(mapper, _OLDER_SWITCH[switch])
    return switch == "access.token.claim" and mapper.type in _ON_BY_DEFAULT


def _note_unmodelled(claims: Claims, login: Login, mapper: Mapper) -> None:
    if name := mapper.config.get("claim.name") or _USUAL_CLAIM.get(mapper.type):
        claims.setdefault(_UNMODELLED, {})[name] = str(mapper)


def unmodelled_claims(claims: Claims) -> list[tuple[list[str], str]]:
    """Return the path of each claim that Keycloak would compute and the PDP cannot, with the error for it."""
    return [
        (
            claim_path(name) or [name],
            f"it reads the claim {name!r} of the mapper {mapper}, which is not modelled; "
            "in the export, put an attribute or hard-coded mapper in its place",
        )
        for name, mapper in claims.get(_UNMODELLED, {}).items()
    ]


def audiences(claims: Claims) -> list[str]:
    audience = claims.get("aud", [])
    return audience if isinstance(audience, list) else [audience]


def set_audiences(claims: Claims, names: list[str]) -> None:
    names = list(dict.fromkeys(names))
    if names:
        claims["aud"] = names if len(names) > 1 else names[0]
    else:
        claims.pop("aud", None)


def _put(claims: Claims, name: str, value: Any, merge: bool = False) -> None:
    if not name or name in _PROTECTED_CLAIMS or value is None:
        return
    if name == "aud":
        set_audiences(claims, [*audiences(claims), *map(str, value if isinstance(value, list) else [value])])
        return
    *parents, last = claim_path(name) or [name]
    if [*parents, last][0] == _UNMODELLED:
        return
    for step in parents:
        claims = claims.setdefault(step, {})
        if not isinstance(claims, dict):
            return
    if merge and isinstance(value, list) and isinstance(claims.get(last), list):
        value = claims[last] + [item for item in value if item not in claims[last]]
    claims[last] = value


def _put_values(claims: Claims, mapper: Mapper, values: list[str], name: str | None = None) -> None:
    if values:
        typed = [_typed(value, mapper.config.get("jsonType.label")) for value in values]
        value = typed if mapper.is_on("multivalued") else typed[0]
        _put(claims, name or mapper.config.get("claim.name", ""), value, merge=True)


def _typed(text: str, json_type: str | None) -> Any:
    try:
        match json_type:
            case "boolean":
                return text.lower() == "true"
            case "int" | "long":
                return int(text)
            case "JSON":
                return json.loads(text)
    except (ValueError, RecursionError):
        return None
    return text


def _attribute(claims: Claims, login: Login, mapper: Mapper) -> None:
    name = mapper.config.get("user.attribute", "")
    holders = (above for group in login.user.groups for above in group.with_ancestors())
    sources = [login.user.attributes.get(name, []), *(group.attributes.get(name, []) for group in holders)]
    if mapper.is_on("aggregate.attrs"):
        _put_values(claims, mapper, list(dict.fromkeys(value for values in sources for value in values)))
    else:
        _put_values(claims, mapper, next(filter(None, sources), []))


def _property(claims: Claims, login: Login, mapper: Mapper) -> None:
    user = login.user
    properties = {
        name: user.attributes.get(name, []) for name in ("username", "email", "firstName", "lastName")
    }
    properties |= {"id": [user.id], "emailVerified": [json.dumps(user.email_verified)]}
    properties["enabled"] = [json.dumps(user.enabled)]
    # Keycloak looks for a getter, so the case of the first letter does not count.
    written = mapper.config.get("user.attribute", "")
    name = written[:1].lower() + written[1:]
    if name in ("createdTimestamp", "federationLink", "serviceAccountClientLink"):
        _note_unmodelled(claims, login, mapper)
    _put_values(claims, mapper, properties.get(name, []))


def _full_name(claims: Claims, login: Login, mapper: Mapper) -> None:
    parts = [part for name in ("firstName", "lastName") for part in login.user.attributes.get(name, ())]
    _put(claims, "name", " ".join(parts) or None)


def _address(claims: Claims, login: Login, mapper: Mapper) -> None:
    address = {}
    for part, claim in _ADDRESS.items():
        if values := login.user.attributes.get(mapper.config.get(f"user.attribute.{part}", part)):
            address[claim] = values[0]
    _put(claims, "address", address or None)


def _groups(claims: Claims, login: Login, mapper: Mapper) -> None:
    names = [group.path if mapper.is_on("full.path") else group.name for group in login.user.groups]
    _put(claims, mapper.config.get("claim.name", ""), names or None, merge=True)


def _roles(login: Login) -> dict[str | None, list[str]]:
    """Return role names by client, with None for the realm's. Renaming comes before hard-coded roles."""
    held = dict.fromkeys((role.client, role.name) for role in login.roles)
    mappers = login.mappers()
    for mapper in mappers:
        if mapper.type == "oidc-role-name-mapper" and (old := _role_in(mapper, "role")) in held:
            del held[old]
            held[_role_in(mapper, "new.role.name")] = None
    for mapper in mappers:
        if mapper.type == "oidc-hardcoded-role-mapper":
            held[_role_in(mapper, "role")] = None
    by_client: dict[str | None, list[str]] = {}
    for client, name in held:
        by_client.setdefault(client, []).append(name)
    return by_client


def _role_in(mapper: Mapper, key: str) -> tuple[str | None, str]:
    client, _, name = mapper.config.get(key, "").rpartition(".")
    return client or None, name


def _realm_roles(claims: Claims, login: Login, mapper: Mapper) -> None:
    prefix = mapper.config.get("usermodel.realmRoleMapping.rolePrefix", "")
    _put_values(claims, mapper, [prefix + name for name in _roles(login).get(None, ())])


def _client_roles(claims: Claims, login: Login, mapper: Mapper) -> None:
    only = mapper.config.get("usermodel.clientRoleMapping.clientId")
    for client, names in _roles(login).items():
        if client and (not only or only == client):
            prefix = mapper.config.get("usermodel.clientRoleMapping.rolePrefix", "").replace(
                "${client_id}", client
            )
            escaped = client.replace("\\", "\\\\").replace(".", "\\.")
            claim = mapper.config.get("claim.name", "").replace("${client_id}", escaped)
            _put_values(claims, mapper, [prefix + name for name in names], claim)


def _audience(claims: Claims, login: Login, mapper: Mapper) -> None:
    if name := mapper.config.get("included.client.audience") or mapper.config.get("included.custom.audience"):
        set_audiences(claims, [*audiences(claims), name])


def _resolved_audience(claims: Claims, login: Login, mapper: Mapper) -> None:
    others = [client for client in _roles(login) if client and client != login.client.client_id]
    set_audiences(claims, audiences(claims) + others)


def _hard_coded(claims: Claims, login: Login, mapper: Mapper) -> None:
    if "claim.value" in mapper.config:
        _put_values(claims, mapper, [mapper.config["claim.value"]])


def _session_note(claims: Claims, login: Login, mapper: Mapper) -> None:
    notes: dict[str, object] = {"AUTH_TIME": login.authenticated}
    if login.by_client_credentials:
        notes |= dict.fromkeys(("client_id", "clientId"), login.client.client_id)
        notes |= dict.fromkeys(("clientHost", "clientAddress"), LOOPBACK)
    _put(claims, mapper.config.get("claim.name", ""), notes.get(mapper.config.get("user.session.note", "")))


def _session_state(claims: Claims, login: Login, mapper: Mapper) -> None:
    if "sid" in claims:
        claims["session_state"] = claims["sid"]


_MAPPERS: dict[str, Callable[[Claims, Login, Mapper], None]] = {
    "oidc-usermodel-attribute-mapper": _attribute,
    "oidc-usermodel-property-mapper": _property,
    "oidc-full-name-mapper": _full_name,
    "oidc-address-mapper": _address,
    "oidc-group-membership-mapper": _groups,
    "oidc-usermodel-realm-role-mapper": _realm_roles,
    "oidc-usermodel-client-role-mapper": _client_roles,
    "oidc-audience-mapper": _audience,
    "oidc-audience-resolve-mapper": _resolved_audience,
    "oidc-hardcoded-claim-mapper": _hard_coded,
    "oidc-usersessionmodel-note-mapper": _session_note,
    "oidc-session-state-mapper": _session_state,
    "oidc-sub-mapper": lambda claims, login, _: _put(claims, "sub", login.user.id),
    "oidc-acr-mapper": lambda claims, login, _: claims.update(
        acr=claims.get("acr", "0" if login.by_cookie else "1")
    ),
    "oidc-allowed-origins-mapper": lambda claims, login, _: _put(
        claims, "allowed-origins", login.client.web_origins or None
    ),
}
