"""Rules, callers and requests for a generated realm."""

from typing import NamedTuple

from tests.conformance.policy_sync.realms import SERVICES, USERS_CLIENTS, settings_of
from tests.support.fake_keycloak import rule
from tests.support.random_realm import (
    INHERITED_SCOPE,
    OPTIONAL_SCOPES,
    SCOPES,
    SECRET,
    UNATTACHED_SCOPE,
    USERS,
    some,
)
from tests.table.identity import UMA_GRANT

_METHODS = ("GET", "POST", "PUT", "PATCH", "DELETE")
_REGION = {"region": "{request.header['X-Region']}"}
_REGIONS = (None, "north", "south", "East", "nörth")
_BOUND_BY_URI = {"/docs/{id}": "/docs/7", "/docs/new": "/docs/new", "/docs/{id}/pages": "/docs/7/pages"}


class Caller(NamedTuple):
    kind: str
    name: str
    token: str

    def __repr__(self):
        return f"{self.name} ({self.kind})"


class Question(NamedTuple):
    caller: Caller
    method: str
    path: str
    region: str | None


def rules_and_paths(rng, realm):
    """The config's `paths`, and request paths that they cover."""
    resources = settings_of(realm)["resources"]

    def any_rule(path, name, scopes):
        scopes = scopes or SCOPES
        return rule(
            path,
            name,
            claims=_REGION if rng.random() < 0.6 else None,
            GET=[],
            POST=some(rng, scopes, 2, 3),
            PUT={"scopes": some(rng, SCOPES, 2, 3), "scopes_enforcement_mode": "ANY"},
            PATCH=some(rng, scopes, 1, 1),
            DELETE=[rng.choice([INHERITED_SCOPE, INHERITED_SCOPE, UNATTACHED_SCOPE, "unknown", *scopes])],
        )

    rules = [any_rule("/records/{id}", resources[0]["name"], SCOPES)]
    rules += [any_rule(pattern, None, SCOPES) for pattern in _BOUND_BY_URI]
    paths = ["/records/shared", "/records/unknown", *_BOUND_BY_URI.values()]
    for number, each in enumerate(resources):
        weight = 1 if each["name"].startswith("extra") else 3  # Only the others have types and owners.
        paths += [f"/records/{number}"] * weight
        if "owner" not in each:
            scopes = [scope["name"] for scope in each["scopes"]]
            rules.append(any_rule(f"/named/{number}/{{id}}", each["name"], scopes))
            paths += [f"/named/{number}/{rng.randrange(100)}" for _ in range(weight)]
    return rules, paths


def sign_in_callers(rng, http, realm):
    """`http` has the server's URL as its base."""

    def obtain(client, **form):
        form |= {"client_id": client, "client_secret": SECRET}
        return http.post(f"/realms/{realm['realm']}/protocol/openid-connect/token", data=form)

    def token(client, **form):
        scope = " ".join(some(rng, OPTIONAL_SCOPES)) or "profile"
        return obtain(client, scope=scope, **form).raise_for_status().json()["access_token"]

    callers = [Caller(name, name, token(name, grant_type="client_credentials")) for name in SERVICES]
    callers.append(Caller("own account", "api", token("api", grant_type="client_credentials")))
    for client in USERS_CLIENTS:
        for user in rng.sample(USERS, 6 if client == "web" else 3):
            callers.append(
                Caller(client, user, token(client, grant_type="password", username=user, password=user))
            )
    ids = [each["_id"] for each in settings_of(realm)["resources"] if "owner" not in each]
    for caller in rng.sample(callers, 6):
        asked = {"audience": "api", "subject_token": caller.token, "permission": some(rng, ids, 4, 6)}
        if (answer := obtain("api", grant_type=UMA_GRANT, **asked)).status_code != 403:
            callers.append(Caller("RPT", repr(caller), answer.raise_for_status().json()["access_token"]))
    return callers


def any_question(rng, callers, paths):
    return Question(rng.choice(callers), rng.choice(_METHODS), rng.choice(paths), rng.choice(_REGIONS))
