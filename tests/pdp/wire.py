"""Talks to a realm over HTTP, whichever server has it."""

import base64
import json

import httpx
import jwt

from tests.pdp.shop import API

UMA = "urn:ietf:params:oauth:grant-type:uma-ticket"
TOKEN = "/protocol/openid-connect/token"


class Wire:
    """`memory` is for what differs between servers, such as tokens."""

    def __init__(self, http):
        self.http = http
        self.issuer = str(http.base_url).rstrip("/")
        self.memory = {}

    @classmethod
    def to(cls, pdp):
        return cls(httpx.Client(base_url=pdp.issuer, transport=pdp.transport))

    def grant(self, grant_type, bearer=None, **form):
        headers = {"Authorization": f"Bearer {bearer}"} if bearer else {}
        return self.http.post(TOKEN, data={"grant_type": grant_type, **form}, headers=headers)

    def protection(self, method, path, bearer, **options):
        headers = {"Authorization": f"Bearer {bearer}"}
        return self.http.request(method, f"/authz/protection/{path}", headers=headers, **options)

    def sign_in(self, username, client="api", **form):
        form = API | {"client_id": client, "username": username, "password": username, **form}
        return self.grant("password", **form).raise_for_status().json()

    def token(self, username, client="api"):
        return self.sign_in(username, client)["access_token"]

    def service_token(self):
        return self.grant("client_credentials", **API).raise_for_status().json()["access_token"]


def pushed(claims):
    encoded = base64.urlsafe_b64encode(json.dumps(claims).encode()).decode()
    return {"claim_token": encoded, "claim_token_format": "urn:ietf:params:oauth:token-type:jwt"}


def claims_of(token):
    return jwt.decode(token, options={"verify_signature": False})


def error_of(response):
    return response.status_code, response.json()["error"]
