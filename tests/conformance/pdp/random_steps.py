"""Seeded steps against a random realm. A step is a function from a server to its response."""

import random

from tests.support import random_realm as names
from tests.support.random_realm import SECRET, some
from tests.support.realm_client import UMA, pushed

_API = {"client_id": "api", "client_secret": SECRET}
_PATHS = ["/", "/docs", "/docs/7", "/docs/new", "/docs/7/pages", "/docs/7/x", "/x.html", "/docs/y.html"]
_PATHS += ["/docs/report", "/hr/report", "/a/1", "/a/1/2/3", "/DOCS/NEW", "/docs//7/", "/docs/a b", "/docs/*"]


class Script:
    def __init__(self, seed, realm):
        self._rng = random.Random(f"steps {seed}")
        self._resources = realm["clients"][0]["authorizationSettings"]["resources"]
        self._shareable = [r for r in self._resources if "owner" in r and r["ownerManagedAccess"]]
        self._logins = []

    def sign_ins(self):
        for client in ("api", "batch"):
            yield self._sign_in(client, "client_credentials", client_id=client)
        for user in names.USERS:
            for client in ("api", "web", "mobile"):
                scope = " ".join(some(self._rng, [*names.OPTIONAL_SCOPES, "openid"], 0, 3))
                form = {"client_id": client, "username": user, "password": user}
                form |= {"scope": scope} if scope else {}
                yield self._sign_in(f"{user} at {client}", "password", **form)

    def _sign_in(self, login, grant_type, **form):
        self._logins.append(login)

        def step(side):
            response = side.grant(grant_type, client_secret=SECRET, **form)
            assert response.is_success, f"{side.issuer} {form}: {response.text}"
            side.memory[login] = response.json()["access_token"]
            return response

        return f"sign in {login} {form}", step

    def question(self):
        rng = self._rng
        login, kind = (
            rng.choice(self._logins),
            rng.choices(["ids", "uris", "ticket", "upgrade"], [12, 2, 3, 2])[0],
        )
        form = rng.choices([{"response_mode": "permissions"}, {"response_mode": "decision"}, {}], [6, 1, 2])[
            0
        ]
        claims = {"region": some(rng, ["north", "south", "east"], 1), "amount": [rng.choice(["5", "500"])]}
        claims = dict(some(rng, [*claims.items(), ("kc.client.id", ["web"])], 0, 3))
        if rng.random() < 0.1:
            form["response_include_resource_name"] = "false"
        if rng.random() < 0.05:
            form["scope"] = rng.choice(names.SCOPES)
        if kind == "ticket":
            return self._ticket_question(login, form, claims)

        form |= {"audience": "api", **(pushed(claims) if claims else {})}
        if kind == "uris":
            form["permission"] = rng.choice(_PATHS) + rng.choice(["", "", "#view", "#edit,view"])
            form |= {
                "permission_resource_format": "uri",
                "permission_resource_matching_uri": rng.random() < 0.8,
            }
        else:
            form["permission"] = [self._permission() for _ in range(rng.choices(range(4), [2, 8, 3, 1])[0])]
            # Which resources a limit keeps of an unordered search is up to the database.
            named = form["permission"] and all(p[0] != "#" and ":" not in p for p in form["permission"])
            if named and kind == "ids" and rng.random() < 0.1:
                form["response_permissions_limit"] = rng.randint(1, 2)
        as_bearer, first = rng.random() < 0.4, self._permission()

        def step(side):
            token, extra = side.memory[login], {}
            if kind == "upgrade":
                earlier = side.grant(
                    UMA, token, audience="api", permission=first, **pushed({"region": ["west"]})
                )
                extra = {"rpt": earlier.json()["access_token"]} if earlier.is_success else {}
            if as_bearer:
                return side.grant(UMA, token, **form, **extra)
            return side.grant(UMA, subject_token=token, **_API, **form, **extra)

        return f"{login} asks {form} {claims} bearer={as_bearer} {kind == 'upgrade' and first}", step

    def _permission(self):
        rng = self._rng
        resource = rng.choice(self._resources)
        selector = f"resource-type{rng.choice(['', '-any', '-owner', '-instance'])}:{rng.choice(names.TYPES)}"
        target = rng.choices(
            [resource["_id"], resource["name"], "", selector, "unknown"], [10, 8, 2, 1, 0.5]
        )[0]
        own = [scope["name"] for scope in resource["scopes"]]
        every = [*names.SCOPES, names.INHERITED_SCOPE, names.UNATTACHED_SCOPE, "unknown"]
        scopes = some(rng, own if own and target and rng.random() < 0.7 else every, 0 if target else 1)
        return f"{target}#{','.join(scopes)}" if scopes else target

    def _ticket_question(self, login, form, claims):
        rng = self._rng
        wanted = [
            {
                "resource_id": r["_id"],
                "resource_scopes": some(rng, [s["name"] for s in r["scopes"]]),
                "claims": claims,
            }
            for r in some(rng, rng.choice([self._resources, self._shareable or self._resources]), 1)
        ]
        # After a request by a service account, Keycloak fails to list requests with their names.
        form["submit_request"] = rng.random() < 0.7 and login not in ("api", "batch")

        def step(side):
            ticket = side.protection("POST", "permission", side.memory["api"], json=wanted).json()["ticket"]
            return side.grant(UMA, side.memory[login], ticket=ticket, **form)

        return f"{login} trades a ticket for {wanted} {form}", step

    def change(self):
        """An owner shares, approves or revokes. Returns what the server then lists as requests."""
        rng = self._rng
        resource, user = rng.choice(self._shareable or self._resources), rng.choice(names.USERS)
        owner = f"{resource['owner']['name']} at api" if "owner" in resource else "api"
        scopes = [scope["name"] for scope in resource["scopes"]]
        action, pick = rng.choice(["share", "approve", "approve", "revoke", "policy"]), rng.randrange(1000)
        share = {
            "resource": resource["_id"],
            "requesterName": user,
            "scopeName": rng.choice(scopes or ["view"]),
        }
        policy = {"name": f"shared {rng.random()}", "scopes": some(rng, scopes)}
        audiences = {
            "users": names.USERS,
            "roles": names.ROLES,
            "groups": names.GROUPS,
            "clients": names.CLIENTS,
        }
        policy |= {key: some(rng, audiences[key], 1) for key in some(rng, list(audiences), 1)}
        policy["decisionStrategy"] = rng.choice(names.STRATEGIES)

        def step(side):
            def call(method, path, login="api", **options):
                return side.protection(method, path, side.memory[login], **options)

            def requests():
                listed = call("GET", "permission/ticket", params={"returnNames": True, "max": 1000})
                assert listed.is_success, f"{side.issuer}: {listed.text}"
                return sorted(
                    ((t["resource"], t["requesterName"], t.get("scopeName", ""), t["granted"]), t)
                    for t in listed.json()
                )

            candidates = [ticket for _, ticket in requests() if ticket["granted"] == (action == "revoke")]
            if action == "policy":
                response = call("POST", f"uma-policy/{resource['_id']}", owner, json=policy)
            elif action == "share" or not candidates:
                response = call("POST", "permission/ticket", json=share | {"granted": True})
            else:
                ticket = candidates[pick % len(candidates)] | {"granted": action == "approve"}
                response = call("PUT", "permission/ticket", json=ticket)
            return response.status_code, [summary for summary, _ in requests()]

        return f"{action} {policy if action == 'policy' else share}", step
