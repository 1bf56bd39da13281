"""The photo API. It has no database: an album is a resource in Keycloak, which also keeps its shares."""

import json
import logging
from pathlib import Path
from random import Random
from typing import Annotated
from uuid import uuid4

import httpx
from fastapi import Body, Depends, FastAPI, HTTPException, Query
from fastapi.responses import JSONResponse

from pep_middleware import AuthorizationContext, authorization_context
from pep_middleware.asgi import PolicyEnforcerMiddleware
from pep_middleware.client import InvalidTokenError, KeycloakError, Resource, Share, UmaPolicy

CONFIG = Path(__file__).with_name("keycloak.json")
ALBUM_TYPE = "urn:photos:album"
PAGE_SIZE = 24

app = FastAPI()
app.add_middleware(PolicyEnforcerMiddleware, config=CONFIG)
http = httpx.Client()

Authz = Annotated[AuthorizationContext, Depends(authorization_context)]


@app.get("/albums")
def list_albums(authz: Authz, search: str = "", page: Annotated[int, Query(ge=1, le=10_000)] = 1):
    """Every visitor sees the titles, so that they know what to ask for."""
    albums = authz.client.find_resources(
        type=ALBUM_TYPE,
        name=search.strip() or None,
        exact_name=False,
        first=(page - 1) * PAGE_SIZE,
        limit=PAGE_SIZE + 1,
    )
    shares = authz.client.find_shares(requester=authz.subject)
    access = {share.resource_id: "requested" for share in shares if not share.granted}
    if albums:
        # An approved share may have expired, and a policy may grant without one, so ask for the decision.
        granted = authz.client.entitlements(authz.token, [f"{album.id}#view" for album in albums])
        access |= {permission.resource_id: "shared" for permission in granted}
    access |= {album.id: "yours" for album in albums if album.owner == authz.subject}
    listed = [summary(album) | {"access": access.get(album.id, "private")} for album in albums]
    return {"albums": listed[:PAGE_SIZE], "more": len(listed) > PAGE_SIZE}


@app.post("/albums", status_code=201)
def create_album(authz: Authz, title: Annotated[str, Body(embed=True)]):
    title = " ".join(title.split())
    if not (0 < len(title) <= 80 and title.isprintable()):
        raise HTTPException(422, "Give the album a title of 1 to 80 printable characters.")
    album_id, username = str(uuid4()), authz.claims["preferred_username"]
    album = Resource(
        title,
        id=album_id,
        uris=(f"/albums/{album_id}",),
        type=ALBUM_TYPE,
        scopes=("view",),
        owner_managed_access=True,
        attributes={"by": (username,)},
    )
    token = owner_token(authz)
    try:
        authz.client.create_resource(album, token=token)
    except KeycloakError as error:
        if error.status == 409:
            raise HTTPException(409, "You already have an album with this title. Choose another.") from None
        raise
    try:
        # Owning a resource grants nothing, so the owner gets a policy.
        policy = UmaPolicy(f"Owner of {album_id}", users=(username,))
        authz.client.create_policy(album_id, policy, token=token)
    except KeycloakError:
        authz.client.delete_resource(album_id)
        raise
    return summary(album)


@app.get("/albums/{album_id}")
def read_album(authz: Authz, album_id: str):
    # The enforcer has checked the RPT. But that holds its permission until it expires, so ask whether the
    # share still stands.
    granted = authz.client.entitlements(authz.token, [f"{album_id}#view"])
    if not any(permission.resource_id == album_id for permission in granted):
        raise HTTPException(403, "This album is no longer shared with you.")
    hues = Random(album_id).sample(range(360), 6)  # These stand in for photos: the page draws them.
    return summary(authz.client.get_resource(album_id)) | {"photos": hues}


@app.get("/shares")
def list_shares(authz: Authz):
    return [
        {"id": share.id, "album": share.resource_name, "user": share.requester_name, "granted": share.granted}
        for share in authz.client.find_shares(owner=authz.subject)
    ]


@app.put("/shares/{share_id}", status_code=204)
def approve(authz: Authz, share_id: str):
    authz.client.approve_share(own_share(authz, share_id))


@app.delete("/shares/{share_id}", status_code=204)
def deny_or_revoke(authz: Authz, share_id: str):
    authz.client.delete_share(own_share(authz, share_id).id)


@app.exception_handler(InvalidTokenError)
def signed_out(request, error):
    return JSONResponse({"detail": "Your session has ended."}, 401, {"WWW-Authenticate": "Bearer"})


@app.exception_handler(KeycloakError)
@app.exception_handler(httpx.HTTPError)
def server_failed(request, error):
    logging.getLogger(__name__).error("a call to Keycloak failed", exc_info=error)
    return JSONResponse({"detail": "The authorization server failed. Try again in a moment."}, 503)


def summary(album: Resource) -> dict[str, str]:
    return {"id": album.id, "title": album.name, "owner": album.attributes["by"][0]}


def own_share(authz: AuthorizationContext, share_id: str) -> Share:
    """The client acts as the resource server, which may change anyone's share. This check is the guard."""
    for share in authz.client.find_shares(owner=authz.subject):
        if share.id == share_id:
            return share
    raise HTTPException(404, "None of your albums has this request or share.")


def owner_token(authz: AuthorizationContext) -> str:
    """Keycloak makes the caller the owner, and only takes a token that was issued to this API's client.

    Token exchange turns the page's token into one. It must never leave the API.
    """
    config = json.loads(CONFIG.read_text())
    response = http.post(
        f"{authz.claims['iss']}/protocol/openid-connect/token",
        auth=(config["resource"], config["credentials"]["secret"]),
        data={
            "grant_type": "urn:ietf:params:oauth:grant-type:token-exchange",
            "subject_token": authz.token,
            "subject_token_type": "urn:ietf:params:oauth:token-type:access_token",
        },
    )
    return response.raise_for_status().json()["access_token"]
