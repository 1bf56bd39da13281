"""`/authenticate`, and whom its tokens stand for."""

from email.errors import HeaderParseError
from email.header import decode_header, make_header

from .._endpoints.messages import Call, Reply
from .._errors import Refusal
from .._oidc.passwords import password_matches
from .._realm.model import User
from .._state import State

ADMIN_ROLE = "realm-management/realm-admin"
_COOKIE = "iPlanetDirectoryPro"
# No other endpoint takes a token of this type, and these take no other.
_TOKEN_TYPE = "SSO"


def authenticate(state: State, call: Call) -> Reply:
    realm = state.realm
    if not {"x-openam-username", "x-openam-password"} <= call.headers.keys():
        raise Refusal(401, "Send the headers X-OpenAM-Username and X-OpenAM-Password.")
    user = realm.find_by_login(_decoded(call.headers["x-openam-username"]))
    if (
        user is None
        or not password_matches(_decoded(call.headers["x-openam-password"]), user.password)
        or not (realm.enabled and user.enabled)
        or user.has_required_actions
    ):
        raise Refusal(401, "Authentication Failed")
    # An ordinary session, so that a logout, a reset and the clock end it like any other.
    session = state.issuer.start_session(user, realm.clients["account"], "")
    claims = {"typ": _TOKEN_TYPE, "azp": "account", "sid": session.id, "exp": session.ends}
    token = state.issuer.keys.sign_internal(claims)
    return Reply({"tokenId": token, "successUrl": "/openam/console", "realm": f"/{realm.name}"})


def user_of(state: State, token: str) -> User | None:
    bearer = state.issuer.read_token(token, [_TOKEN_TYPE])
    return bearer.user if bearer else None


def signed_in(state: State, call: Call) -> User:
    user = user_of(state, call.headers.get(_COOKIE.lower()) or _cookie(call))
    if user is None:
        raise Refusal(401, f"Access Denied. Send a live tokenId from /authenticate as {_COOKIE}.")
    return user


def is_admin(state: State, user: User) -> bool:
    return state.realm.find_role(ADMIN_ROLE) in user.effective_roles()


def _cookie(call: Call) -> str:
    # Here, since importing Werkzeug would slow the start of every test run.
    from werkzeug.http import parse_cookie

    return parse_cookie(call.headers.get("cookie", "").encode("ascii", "replace").decode()).get(_COOKIE, "")


def _decoded(header: str) -> str:
    """Decode a header. AM's clients send what is not ASCII as `=?UTF-8?B?...?=`."""
    if not (header.startswith("=?") and header.endswith("?=")):
        return header
    try:
        return str(make_header(decode_header(header)))
    except (HeaderParseError, LookupError, ValueError):
        return header
