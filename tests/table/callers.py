"""Who sends a row, as functions from the `Requester` to a token. Also the events of scenarios."""

import base64
import hmac
import json
import re
import time

import jwt

from tests.table.realms import REALM

ANONYMOUS = None


def literal(token):
    return lambda requester: token


def user(name, *, client="web", realm=REALM, kind="access_token"):
    def sign_in(requester):
        return requester.identity(realm).sign_in(name, client)

    return lambda requester: requester.once(("user", name, client, realm), sign_in)[kind]


ALICE, BOB, CAROL = user("alice"), user("bob"), user("carol")


def rpt(name, *permissions, audience="api", claims=None, refreshed=False):
    def obtain(requester):
        identity, token = requester.identity(), user(name)(requester)
        if claims:
            return identity.rpt_with_claims(token, permissions, claims)["access_token"]
        tokens = identity.rpt(token, permissions, audience)
        return (identity.refresh(tokens) if refreshed else tokens)["access_token"]

    return lambda requester: requester.once(obtain, obtain)


def logged_out(name, *permissions, client="web"):
    """An access token, or with `permissions` an RPT, whose session has ended."""

    def obtain(requester):
        identity = requester.identity()
        session = identity.sign_in(name, client)
        tokens = identity.rpt(session["access_token"], permissions) if permissions else session
        identity.log_out(session, client)
        return tokens["access_token"]

    return lambda requester: requester.once(obtain, obtain)


def ticket_for(resource):
    return lambda requester: requester.identity().ticket(resource)


def forged(caller, *, algorithm="RS256", **header):
    """The caller's claims and key id under a signature that the realm did not make."""

    def forge(requester):
        genuine = caller(requester)
        claims = jwt.decode(genuine, options={"verify_signature": False})
        return _sign(
            requester, claims, algorithm, {"kid": jwt.get_unverified_header(genuine)["kid"], **header}
        )

    return forge


def spliced(claims_of, signature_of):
    return lambda requester: (
        f"{claims_of(requester).rpartition('.')[0]}.{signature_of(requester).rpartition('.')[2]}"
    )


def crafted(*, algorithm="RS256", **changes):
    """A token for a site whose `realm-public-key` is `<public-key>`.

    `exp`, `nbf` and `iat` are in seconds from now. None leaves a claim out.
    """

    def craft(requester):
        claims = {
            "iss": requester.identity().url,
            "sub": "someone",
            "typ": "Bearer",
            "iat": 0,
            "exp": 600,
        } | changes
        claims = {name: value for name, value in claims.items() if value is not None}
        claims |= {name: int(time.time()) + claims[name] for name in claims.keys() & {"exp", "nbf", "iat"}}
        return _sign(requester, claims, algorithm, {"kid": "own"})

    return craft


def _sign(requester, claims, algorithm, header):
    if algorithm == "RS256":
        return jwt.encode(claims, requester.environment.own_key, algorithm, header)
    # PyJWT declines to make the other two: no signature, and an HMAC keyed with the public key.
    signed = b".".join(_encode(json.dumps(part).encode()) for part in ({"alg": algorithm, **header}, claims))
    signature = (
        hmac.digest(requester.environment.own_public_pem, signed, "sha256") if algorithm == "HS256" else b""
    )
    return (signed + b"." + _encode(signature)).decode()


def _encode(data):
    return base64.urlsafe_b64encode(data).rstrip(b"=")


def session(name, *permissions):
    """The token (or RPT) of a session that belongs to this scenario alone, so that `logs_out` may end it."""

    def token(requester):
        if name not in requester.sessions:
            requester.sessions[name] = requester.identity().sign_in(name)
        own, key = requester.sessions[name], (name, permissions)
        if key not in requester.sessions:
            requester.sessions[key] = (
                requester.identity().rpt(own["access_token"], permissions) if permissions else own
            )
        return requester.sessions[key]["access_token"]

    return token


def logs_out(name):
    return lambda requester: requester.identity().log_out(requester.sessions[name])


def redeems_ticket(name):
    """The event in which a user exchanges the last challenge's ticket; `REDEEMED` is then the RPT."""

    def redeem(requester):
        ticket = re.search('ticket="([^"]+)"', requester.last_headers["WWW-Authenticate"])[1]
        requester.sessions["redeemed"] = requester.identity().redeem(user(name)(requester), ticket)

    return redeem


def REDEEMED(requester):
    return requester.sessions["redeemed"]["access_token"]


def server_is(condition):
    return lambda requester: requester.environment.relay.become(condition)


def waits(seconds):
    return lambda requester: time.sleep(seconds)
