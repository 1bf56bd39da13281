"""The answers that rows expect, and the Java enforcer's usual departures from them."""

import re
from dataclasses import replace

from tests.table.model import Answer, Java


def admitted(*resources, **checks):
    """The handler runs; if `resources` are named, its context holds exactly those."""
    return Answer((200,), handler_runs=True, resources=frozenset(resources) or None, **checks)


def refused(status, headers=None):
    return Answer((status,), headers={"Cache-Control": "no-store", **(headers or {})}, problem=True)


def redirected(target):
    return Answer((302,), headers={"Location": re.escape(target)})


def bare(status):
    """A refusal with only a status, which is all that Java sends."""
    return Answer((status,))


def also(answer, *, headers=None, **checks):
    return replace(answer, headers={**answer.headers, **(headers or {})}, **checks)


ADMITTED = admitted()
ADMITTED_WITH_NOTHING = also(ADMITTED, resources=frozenset())
BAD_REQUEST = refused(400)
NO_TOKEN = refused(401, {"WWW-Authenticate": 'Bearer realm="<realm>"'})
INVALID_TOKEN = refused(401, {"WWW-Authenticate": r'Bearer .*\berror="invalid_token".*'})
TICKET = refused(
    401, {"WWW-Authenticate": 'UMA realm="<realm>", ?as_uri="<issuer>", ?ticket="[^"]+"', "Location": None}
)
DENIED = refused(403, {"Location": None})
UNAVAILABLE = refused(503, {"Retry-After": r"\d+", "Location": None})


def java_admits(difference):
    return Java(ADMITTED, difference)


def java_denies(difference):
    return Java(bare(403), difference)


def java_throws(difference):
    return Java(bare(500), difference)


JAVA_NO_TOKEN = java_denies("no-token")
JAVA_DEAD_TOKEN = java_denies("dead-token")
JAVA_UNVERIFIED = java_admits("token-verification")
JAVA_LACKS_KEY = java_throws("new-keys")
