"""Starts sessions, issues their tokens, and reads those tokens again."""

import hashlib
import math
import secrets
from collections import Counter, OrderedDict
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from typing import Any

from .._errors import Refusal
from .._realm.model import Client, Realm, User, new_id
from .._realm.stock import OFFLINE_ACCESS
from .keys import Claims, KeyRing, base64url
from .login import Login
from .mappers import apply_mappers


@dataclass(eq=False, slots=True, repr=False)
class Session:
    """A user's single sign-on session.

    `authenticated` is when the user last gave a password in a browser. For each client, `scopes` holds the
    `scope` parameter of its sign-in, `by_cookie` whether that sign-in needed no password, and `not_before`
    the earliest issue time of a valid token.
    """

    id: str
    user: User
    ends: int
    last_active: int
    scopes: dict[Client, str] = field(default_factory=dict)
    authenticated: int | None = None
    by_cookie: dict[Client, bool] = field(default_factory=dict)
    not_before: dict[Client, float] = field(default_factory=dict)
    refresh_token_uses: Counter[str] = field(default_factory=Counter)
    """By the token's id, under refresh-token rotation."""

    def join(self, client: Client, scope: str, now: int, *, by_cookie: bool) -> None:
        self.scopes[client], self.by_cookie[client] = scope, by_cookie
        self.not_before[client] = min(self.not_before.get(client, 0), now)

    def revoke(self, client: Client) -> None:
        self.not_before[client] = math.inf


@dataclass(frozen=True, slots=True, repr=False)
class Bearer:
    """The holder of a valid token: its claims, user, client and session. A service account has no session."""

    claims: Claims
    user: User
    client: Client
    session: Session | None

    @property
    def identity(self) -> str:
        """The id that policies and owners see: the user's, or for a service account its client's."""
        return self.client.id if self.user is self.client.service_account else self.user.id

    @property
    def scope(self) -> str:
        """The `scope` parameter that the user signed in to this client with."""
        return self.session.scopes.get(self.client, "") if self.session else ""


class Issuer:
    """A realm's sessions and tokens."""

    def __init__(self, realm: Realm, url: str, keys: KeyRing, now: Callable[[], float]) -> None:
        self.url = url
        self.keys = keys
        self._realm = realm
        self._now = now
        self._sessions: OrderedDict[str, Session] = OrderedDict()

    def now(self) -> int:
        return int(self._now())

    def start_session(self, user: User, client: Client, scope: str) -> Session:
        session = self.open_session(user)
        session.scopes[client] = scope
        return session

    def open_session(self, user: User) -> Session:
        now = self.now()
        while self._sessions and next(iter(self._sessions.values())).ends < now:
            self._sessions.popitem(last=False)
        session = Session(secrets.token_urlsafe(18), user, now + self._realm.session_lifespan, now)
        self._sessions[session.id] = session
        return session

    def active_session(self, session_id: str) -> Session | None:
        session = self._sessions.get(session_id)
        if session is None or self.now() > min(session.ends, session.last_active + self._realm.session_idle):
            return None
        return session

    def end_session(self, session_id: str) -> None:
        self._sessions.pop(session_id, None)

    def end_all_sessions(self) -> None:
        self._sessions.clear()

    def end_sessions_of(self, user: User) -> None:
        for session in [session for session in self._sessions.values() if session.user is user]:
            self.end_session(session.id)

    def access_claims(
        self, login: Login, session: Session | None, party: Client | None = None, *, grant: str = "na"
    ) -> Claims:
        """Return an access token's claims. `party` is its `azp`, if not the client whose mappers run.

        `grant` is Keycloak's code for the grant type, which `jti` holds.
        """
        party = party or login.client
        claims = self._base_claims("Bearer", party, session, party.token_lifespan)
        claims["jti"] = f"onrt{grant}:{claims['jti']}"
        claims["scope"] = login.scope_text()
        lightweight = party.attributes.get("client.use.lightweight.access.token.enabled") == "true"
        switch = "lightweight.claim" if lightweight else "access.token.claim"
        apply_mappers(claims, _within(login, session), switch)
        if session is None:
            claims.setdefault("sub", login.user.id)
        return claims

    def respond(
        self,
        claims: Claims,
        login: Login,
        session: Session | None,
        *,
        refresh: bool = True,
        id_token: bool | None = None,
        nonce: str | None = None,
    ) -> dict[str, Any]:
        """Return the token endpoint's answer for an access token with these claims.

        Unless `id_token` says otherwise, there is an ID token if the login has the scope `openid`.
        """
        party = self._realm.clients.get(claims["azp"], login.client)
        access_token = self.keys.sign(claims)
        response = {
            "access_token": access_token,
            "expires_in": claims["exp"] - claims["iat"],
            "refresh_expires_in": 0,
            "token_type": "Bearer",
            "not-before-policy": 0,
            "scope": claims["scope"],
        }
        if session:
            response["session_state"], session.last_active = session.id, self.now()
        if session and refresh and party.attributes.get("use.refresh.tokens") != "false":
            _check_offline_access(login)
            renewal = self._base_claims("Refresh", party, session, self._realm.session_idle)
            renewal |= {"aud": self.url, "sub": login.user.id, "scope": login.scope_text(unlisted_too=True)}
            if "authorization" in claims:
                renewal["authorization"] = claims["authorization"]
            response["refresh_token"] = self.keys.sign_internal(renewal)
            response["refresh_expires_in"] = renewal["exp"] - renewal["iat"]
        if login.openid if id_token is None else id_token:
            response["id_token"] = self.id_token(login, session, access_token, nonce)
        return response

    def id_token(
        self, login: Login, session: Session | None, access_token: str | None = None, nonce: str | None = None
    ) -> str:
        claims = self._base_claims("ID", login.client, session, login.client.token_lifespan)
        claims |= {"aud": login.client.client_id, "sub": login.user.id}
        if access_token:
            claims["at_hash"] = base64url(hashlib.sha256(access_token.encode()).digest()[:16])
        if nonce is not None:
            claims["nonce"] = nonce
        apply_mappers(claims, _within(login, session), "id.token.claim")
        return self.keys.sign(claims)

    def is_expired(self, claims: Claims) -> bool:
        return bool(claims["exp"] < self.now())

    def read_token(self, token: str, token_types: Collection[str] = ("Bearer",)) -> Bearer | None:
        """Return a token's holder, or None if the token is foreign, expired, revoked or of another type."""
        claims = self.keys.verify(token)
        if claims is None or claims.get("typ") not in token_types or self.is_expired(claims):
            return None
        session = self._sessions.get(claims.get("sid", ""))
        if "sid" in claims:
            user = session.user if session else None
        else:
            user = self._realm.users_by_id.get(claims.get("sub", ""))
        client = self._realm.clients.get(claims["azp"])
        if user is None or client is None or not user.enabled:
            return None
        if session and claims.get("iat", 0) < session.not_before.get(client, 0):
            return None
        return Bearer(claims, user, client, session)

    def _base_claims(self, token_type: str, party: Client, session: Session | None, lifespan: int) -> Claims:
        now = self.now()
        claims = {"exp": now + lifespan, "iat": now, "jti": new_id(), "iss": self.url}
        claims |= {"typ": token_type, "azp": party.client_id}
        if session:
            claims |= {"sid": session.id, "exp": min(now + lifespan, session.ends)}
        return claims


def _check_offline_access(login: Login) -> None:
    has_role = any(role.client is None and role.name == OFFLINE_ACCESS for role in login.roles)
    if login.is_offline and not has_role:
        raise Refusal(400, "not_allowed", "Offline tokens not allowed for the user or client")


def _within(login: Login, session: Session | None) -> Login:
    if session is None or session.authenticated is None:
        return login
    by_cookie = session.by_cookie.get(login.client, False)
    return replace(login, authenticated=session.authenticated, by_cookie=by_cookie)
