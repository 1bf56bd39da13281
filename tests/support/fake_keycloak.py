"""A stand-in for Keycloak that records every call, and answers as a test scripts or as the PDP does."""

import base64
import inspect
import json
import time
from dataclasses import dataclass
from urllib.parse import parse_qs

import httpx

from pep_middleware.pdp import ReferencePDP
from pep_middleware.runtime.scheduler import InlineScheduler

SECRET = "the-client-secret-7f3a"

_KINDS = {
    "openid-configuration": "discovery",
    "certs": "keys",
    "introspect": "introspection",
    "resource_set": "lookup",
    "permission": "ticket",
}


@dataclass
class Call:
    kind: str
    request: httpx.Request
    form: dict

    @classmethod
    def of(cls, request):
        form = parse_qs(request.content.decode(), keep_blank_values=True)
        last = request.url.path.rpartition("/")[2]
        if "/admin/" in request.url.path:
            return cls("admin", request, form)
        if last == "token":
            return cls(
                "own token" if form["grant_type"] == ["client_credentials"] else "decision", request, form
            )
        return cls(_KINDS.get(last, "other"), request, form)

    @property
    def pushed(self):
        return json.loads(base64.b64decode(self.form["claim_token"][0])) if "claim_token" in self.form else {}


class WhileAsked(InlineScheduler):
    """Does background work only once `is_on`. Until then, a worker is as before its first copy."""

    is_on = False

    def keep_running(self, job):
        if self.is_on:
            yield from job.step()


class FakeKeycloak(httpx.BaseTransport, httpx.AsyncBaseTransport):
    """Pass it as `pdp=`. The realm has the users alice and bob, and the resource server `api`.

    `scripts` maps a kind of call to a function of the call. Where that returns None, the PDP answers.
    """

    def __init__(self, realm="shop"):
        self.pdp = ReferencePDP({"realm": realm, "enabled": True})
        self.api = self.pdp.add_resource_server("api", secret=SECRET)
        for user in ("alice", "bob"):
            self.pdp.add_user(user)
            self.api.set_policy(user, "user", users=[user])
        self.transport = self
        self.scheduler = WhileAsked()
        self.calls = []
        self.scripts = {}
        self._now = float(int(time.time()))

    def now(self):
        """It stands still, so that nothing expires because the machine is busy."""
        return self._now

    def advance(self, seconds):
        self._now += seconds
        self.pdp.advance(seconds)

    def token(self, user):
        return self.just_issued(self.pdp.token(user))

    def rpt(self, user, *permissions, **keywords):
        return self.just_issued(self.pdp.rpt(user, *permissions, **keywords))

    def just_issued(self, token):
        """The PDP's clock runs, so ours catches up where a token would seem to come from the future."""
        if self.pdp.now() > self._now + 4:
            self._now = float(int(self.pdp.now()))
        return token

    def config(self, *paths, **keys):
        """Keywords are the config's keys, with underscores for hyphens. `policy_sync` starts the jobs."""
        if "policy_sync" in keys:
            self.scheduler.is_on = True
            keys = {"recheck_interval": 0} | keys
        return {
            "realm": self.pdp.realm,
            "auth-server-url": "http://localhost:8080",
            "resource": "api",
            "credentials": {"secret": SECRET},
            **({"paths": list(paths)} if paths else {}),
            **hyphenated(keys),
        }

    def add(self, name, *uris, scopes=(), to=(), owner=None):
        """Returns the resource's id. `to` names who gets all of it, or maps scopes to who gets them."""
        resource = self.api.set_resource(name, uris=uris, scopes=scopes, owner=owner)
        for scope, users in to.items() if isinstance(to, dict) else [(None, to)] if to else []:
            self.grant(resource, users, scope)
        return resource

    def grant(self, resource, users, scope=None):
        self.api.set_permission(
            f"{resource} {scope}",
            policies=users,
            resources=[resource],
            scopes=[scope] if scope else [],
            strategy="AFFIRMATIVE",
        )

    def answer(self, kind, status, body=None):
        """From now on, every call of this kind gets this answer. Bytes are sent as they are."""
        content = body if isinstance(body, bytes) else json.dumps(body).encode()
        self.scripts[kind] = lambda _: httpx.Response(status, content=content)

    def fail(self, kind, error):
        def script(_):
            raise error

        self.scripts[kind] = script

    def made(self, kind):
        return [call for call in self.calls if call.kind == kind]

    def handle_request(self, request):
        request.read()
        return self._scripted(request) or self.pdp.transport.handle_request(request)

    async def handle_async_request(self, request):
        await request.aread()
        response = self._scripted(request)
        if inspect.isawaitable(response):
            response = await response
        return response or await self.pdp.transport.handle_async_request(request)

    def _scripted(self, request):
        call = Call.of(request)
        self.calls.append(call)
        return self.scripts[call.kind](call) if call.kind in self.scripts else None


def hyphenated(keys):
    return {key.replace("_", "-"): value for key, value in keys.items()}


def rule(path, name=None, *, claims=None, **keys):
    """An entry of `paths`. A keyword in upper case is a method, with its scopes or its other keys."""
    entry = {"path": path, **({"name": name} if name else {})}
    for key, value in keys.items():
        if key.isupper():
            method = hyphenated(value) if isinstance(value, dict) else {"scopes": value}
            entry.setdefault("methods", []).append({"method": key, **method})
        else:
            entry |= hyphenated({key: value})
    return entry | ({"claim-information-point": {"claims": claims}} if claims else {})


def public(path):
    return rule(path, enforcement_mode="DISABLED")
