"""AM's URLs, and who may call them."""

import re
from urllib.parse import unquote

from ...config.errors import ConfigError
from .._am.store import NOUNS, POLICIES
from .._endpoints.messages import Call, Reply
from .._errors import Refusal
from .._state import State
from .admin_routes import Definitions, evaluate
from .crest import error_reply
from .sessions import ADMIN_ROLE, authenticate, is_admin, signed_in
from .user_routes import Grants, UmaPolicies

AM_PATH = re.compile(r"(?:/openam)?/json/")

_REALM = re.compile(AM_PATH.pattern + r"realms/root/realms/([^/]+)/(.*?)/?")
# An id takes the rest of the path, since a resource's name or id may hold a slash.
_OF_USER = re.compile(r"users/([^/]+)/(uma/)?policies(?:/(.+))?")


def answer_am(state: State, method: str, raw_path: str, call: Call) -> Reply:
    try:
        return _dispatch(state, method, raw_path, call)
    except ConfigError as error:
        return error_reply(400, "; ".join(error.problems))
    except Refusal as refusal:
        return error_reply(refusal.status, str(refusal))


def _dispatch(state: State, method: str, raw_path: str, call: Call) -> Reply:
    match = _REALM.fullmatch(raw_path)
    if match is None:
        raise Refusal(404, "Not found. The routes are under /json/realms/root/realms/NAME.")
    if unquote(match[1]) != state.realm.name:
        raise Refusal(404, "Realm not found")
    if match[2] == "authenticate":
        if method != "POST":
            raise Refusal(405, f"{method} is not supported here.")
        return authenticate(state, call)
    if of_user := _OF_USER.fullmatch(match[2]):
        return _for_user(state, method, of_user, call)
    kind, _, key = match[2].partition("/")
    if kind not in NOUNS:
        raise Refusal(404, f"Resource {unquote(match[2])!r} not found")
    caller = signed_in(state, call)
    if not is_admin(state, caller):
        raise Refusal(403, f"This needs the role {ADMIN_ROLE}.")
    if (method, kind, key, call.query.text("_action")) == ("POST", POLICIES, "", "evaluate"):
        return evaluate(state, caller, call)
    return Definitions(state, kind).serve(method, unquote(key), call)


def _for_user(state: State, method: str, route: re.Match[str], call: Call) -> Reply:
    caller, username = signed_in(state, call), unquote(route[1])
    user = state.realm.users.get(username.lower())
    if user is not caller:
        if not is_admin(state, caller):
            raise Refusal(403, "These are another user's policies.")
        if method not in ("GET", "DELETE"):
            raise Refusal(403, "An administrator can read and delete a user's policies, but not write them.")
    if user is None:
        raise Refusal(404, f"User not found, {username}")
    collection = UmaPolicies(state, user) if route[2] else Grants(state, user)
    return collection.serve(method, unquote(route[3] or ""), call)
