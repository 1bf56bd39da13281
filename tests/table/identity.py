"""The server as the table's users and administrators meet it, through none of the code under test."""

import base64
import json
from urllib.parse import urlsplit

from tests.table.realms import REALM, SECRET

UMA_GRANT = "urn:ietf:params:oauth:grant-type:uma-ticket"


class Identity:
    """One realm at one URL. Methods that issue tokens return the token endpoint's whole answer."""

    def __init__(self, http, url, realm=REALM):
        self._http = http
        self.url = f"{url}/realms/{realm}"

    def issuer(self):
        return self._call("GET", "/.well-known/openid-configuration").json()["issuer"]

    def sign_in(self, user, client="web"):
        return self._token(
            grant_type="password", client_id=client, username=user, password=user, scope="openid"
        )

    def refresh(self, tokens):
        return self._token(grant_type="refresh_token", client_id="web", refresh_token=tokens["refresh_token"])

    def log_out(self, tokens, client="web"):
        form = {"client_id": client, "refresh_token": tokens["refresh_token"]}
        for _ in range(2):  # For the reason in `code_flow.end_session`.
            self._call("POST", "/protocol/openid-connect/logout", data=form)

    def rpt(self, access_token, permissions, audience="api"):
        return self._token(
            access_token, grant_type=UMA_GRANT, audience=audience, permission=list(permissions)
        )

    def rpt_with_claims(self, access_token, permissions, claims):
        # A public client may not push claims, so the resource server asks on the user's behalf.
        return self._token(
            grant_type=UMA_GRANT,
            client_id="api",
            client_secret=SECRET,
            subject_token=access_token,
            audience="api",
            permission=list(permissions),
            claim_token=base64.b64encode(json.dumps(claims).encode()).decode(),
            claim_token_format="urn:ietf:params:oauth:token-type:jwt",
        )

    def redeem(self, access_token, ticket):
        return self._token(access_token, grant_type=UMA_GRANT, ticket=ticket)

    def ticket(self, resource):
        request = [{"resource_id": self._resource_ids("api", resource)[0]}]
        return self._protection("api", "POST", "permission", json=request).json()["ticket"]

    def create_resource(self, client, resource):
        self._protection(client, "POST", "resource_set", json=resource)

    def delete_resources(self, client):
        for identifier in self._protection(client, "GET", "resource_set").json():
            self._protection(client, "DELETE", f"resource_set/{identifier}")

    def _resource_ids(self, client, name):
        return self._protection(
            client, "GET", "resource_set", params={"name": name, "exactName": "true"}
        ).json()

    def _protection(self, client, method, path, **options):
        own = self._token(grant_type="client_credentials", client_id=client, client_secret=SECRET)
        return self._call(method, f"/authz/protection/{path}", own["access_token"], **options)

    def _token(self, bearer=None, **form):
        return self._call("POST", "/protocol/openid-connect/token", bearer, data=form).json()

    def _call(self, method, path, bearer=None, **options):
        __tracebackhide__ = True  # pytest would print the arguments, which hold tokens.
        headers = {"Authorization": f"Bearer {bearer}"} if bearer else {}
        response = self._http.request(method, self.url + path, headers=headers, **options)
        if response.is_error:
            raise ServerRefusal(
                f"{method} {urlsplit(self.url).path}{path}: {response.status_code} {response.text}"
            )
        return response


class ServerRefusal(Exception):
    pass
