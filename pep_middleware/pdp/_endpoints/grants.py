"""The OAuth grants that sign a user or a service in, and those that refresh and exchange tokens."""

from dataclasses import replace

from .._errors import Refusal, invalid_grant, invalid_request
from .._oidc.issuer import Bearer
from .._oidc.login import Login, check_scope
from .._oidc.mappers import audiences, set_audiences
from .._oidc.passwords import authenticate_user
from .._realm.model import Client
from .._state import State
from .client_auth import authenticate_client
from .messages import Call, Reply

_TOKEN_TYPE = "urn:ietf:params:oauth:token-type:"


def requesting_client(state: State, call: Call) -> Client:
    client = authenticate_client(state, call)
    if client.bearer_only:
        raise Refusal(400, "invalid_client", "Bearer-only not allowed")
    return client


def authorization_code(state: State, call: Call) -> Reply:
    client, form = requesting_client(state, call), call.form
    if "code" not in form:
        raise invalid_request("Missing parameter: code")
    asked, session = state.codes.spend(form.text("code"))
    if asked.client is not client:
        raise invalid_grant("The code was issued to another client")
    if asked.redirect_uri not in (None, form.get("redirect_uri")):
        raise invalid_grant("Incorrect redirect_uri")
    if not asked.accepts_verifier(form.get("code_verifier")):
        raise invalid_grant("PKCE verification failed")
    login = Login.of(session.user, client, asked.scope)
    claims = state.issuer.access_claims(login, session)
    return Reply(state.issuer.respond(claims, login, session, nonce=asked.nonce))


def password(state: State, call: Call) -> Reply:
    client, scope = requesting_client(state, call), call.form.text("scope")
    if not client.direct_grants:
        raise Refusal(400, "unauthorized_client", "Client not allowed for direct access grants")
    if client.needs_consent:
        raise Refusal(400, "invalid_client", "Client requires user consent")
    check_scope(client, call.form.get("scope"))
    if "username" not in call.form:
        raise invalid_request("Missing parameter: username", 401)
    user = authenticate_user(state.realm, call.form.text("username"), call.form.text("password"))
    login, session = Login.of(user, client, scope), state.issuer.start_session(user, client, scope)
    return Reply(state.issuer.respond(state.issuer.access_claims(login, session), login, session))


def service_login(client: Client, scope: str | None) -> Login:
    if client.public:
        raise Refusal(401, "unauthorized_client", "Public client not allowed to retrieve service account")
    if client.service_account is None:
        raise Refusal(401, "unauthorized_client", "Client not enabled to retrieve service account")
    if not client.service_account.enabled:
        raise invalid_request(f"User '{client.service_account.username}' disabled", 401)
    check_scope(client, scope)
    return replace(Login.of(client.service_account, client, scope or ""), by_client_credentials=True)


def client_credentials(state: State, call: Call) -> Reply:
    client, scope = requesting_client(state, call), call.form.text("scope")
    login, session = service_login(client, call.form.get("scope")), None
    if client.attributes.get("client_credentials.use_refresh_token") == "true":
        session = state.issuer.start_session(login.user, client, scope)
    return Reply(state.issuer.respond(state.issuer.access_claims(login, session), login, session))


def _refresh_token_holder(state: State, call: Call, client: Client) -> Bearer:
    if "refresh_token" not in call.form:
        raise invalid_request("No refresh token")
    token = call.form.text("refresh_token")
    holder = state.issuer.read_token(token, ["Refresh"])
    if holder is None:
        claims = state.issuer.keys.verify(token)
        if claims is None or claims.get("typ") != "Refresh":
            raise invalid_grant("Invalid refresh token")
        is_expired = state.issuer.is_expired(claims)
        raise invalid_grant("Token is not active" if is_expired else "Session not active")
    if holder.client is not client:
        raise invalid_grant("Invalid refresh token. Token client and authorized client don't match")
    return holder


def refresh(state: State, call: Call) -> Reply:
    client = requesting_client(state, call)
    holder = _refresh_token_holder(state, call, client)
    if state.realm.revokes_refresh_tokens and (session := holder.session) is not None:
        if session.refresh_token_uses[holder.claims["jti"]] > state.realm.refresh_token_max_reuse:
            session.revoke(client)  # So the tokens that the first use got end too.
            raise invalid_grant("Maximum allowed refresh token reuse exceeded")
        session.refresh_token_uses[holder.claims["jti"]] += 1
    scopes = holder.claims["scope"].split()
    if narrower := call.form.text("scope").split():
        scopes = [scope for scope in scopes if scope in narrower]
    login = Login.of(holder.user, client, " ".join(scopes))
    claims = state.issuer.access_claims(login, holder.session, grant="rt")
    if "authorization" in holder.claims:
        # An RPT keeps its permissions without a new evaluation, but gets an access token's audience.
        claims["authorization"] = holder.claims["authorization"]
    return Reply(
        state.issuer.respond(claims, login, holder.session, id_token="openid" in holder.scope.split())
    )


def exchange(state: State, call: Call) -> Reply:
    """Keycloak's standard token exchange: an access token for one of the calling client's."""
    client, form = requesting_client(state, call), call.form
    subject = _exchange_subject(state, call, client)
    targets = form.lists.get("audience", [])
    if any(target not in state.realm.clients for target in targets):
        raise Refusal(400, "invalid_client", "Audience not found")
    wanted = form.get("requested_token_type") or f"{_TOKEN_TYPE}access_token"
    offered = ["access_token", "id_token"]
    if client.attributes.get("standard.token.exchange.enableRefreshRequestedTokenType") == "SAME_SESSION":
        offered.append("refresh_token")
    if wanted not in (_TOKEN_TYPE + kind for kind in offered):
        raise invalid_request("requested_token_type unsupported")
    if subject.client is not client and client.client_id not in audiences(subject.claims):
        raise Refusal(403, "access_denied", "Client is not within the token audience")
    check_scope(client, form.get("scope"))

    login = Login.of(subject.user, client, form.text("scope"), targets)
    claims = state.issuer.access_claims(login, subject.session)
    if missing := [target for target in targets if target not in audiences(claims)]:
        raise invalid_request(f"Requested audience not available: {', '.join(missing)}")
    if targets:
        set_audiences(claims, targets)
    response = state.issuer.respond(claims, login, subject.session, refresh=wanted.endswith("refresh_token"))
    if wanted.endswith("id_token"):
        response.pop("id_token", None)
        response |= {"access_token": state.issuer.id_token(login, subject.session), "token_type": "N_A"}
    return Reply(response | {"issued_token_type": wanted})


def _exchange_subject(state: State, call: Call, client: Client) -> Bearer:
    for name in ("requested_subject", "requested_issuer", "subject_issuer"):
        if name in call.form:
            raise invalid_request(f"Parameter '{name}' is not supported for standard token exchange")
    if client.attributes.get("standard.token.exchange.enabled") != "true":
        raise invalid_request("Standard token exchange is not enabled for the requested client")
    for name in ("subject_token", "subject_token_type"):
        if name not in call.form:
            raise invalid_request(f"Parameter '{name}' required for standard token exchange")
    if call.form.get("subject_token_type") != f"{_TOKEN_TYPE}access_token":
        raise invalid_request("Parameter 'subject_token' supports access tokens only")
    subject = state.issuer.read_token(call.form.text("subject_token"))
    if subject is None:
        raise invalid_request("Invalid token")
    if client.public:
        raise Refusal(400, "invalid_client", "Public client is not allowed to exchange token")
    return subject
