"""A browser without a screen: it keeps cookies, fills in forms, and follows no redirect by itself."""

import base64
import hashlib
from html.parser import HTMLParser
from urllib.parse import parse_qsl, urlsplit

import httpx

from pep_middleware.pdp._http_server import make_application
from tests.pdp.shop import shop_realm
from tests.support.realm_client import RealmClient
from tests.support.realms import SECRET

AUTH = "/protocol/openid-connect/auth"
LOGOUT = "/protocol/openid-connect/logout"
APP = "https://app.example.org"
VERIFIER = "v" * 43


def challenge_for(verifier):
    return base64.urlsafe_b64encode(hashlib.sha256(verifier.encode()).digest()).rstrip(b"=").decode()


def realm_with_browser_clients(name="shop"):
    def public(client_id, *uris, **more):
        return {"clientId": client_id, "publicClient": True, "redirectUris": list(uris), **more}

    realm = shop_realm(name)
    realm["clients"] += [
        public("spa", f"{APP}/app/*", f"{APP}/exact?a=1", "http://127.0.0.1/native", "my.app:/back"),
        public("rooted", "/in/*", rootUrl=APP, webOrigins=["+"], attributes={_AFTER_LOGOUT: "/bye##/gone/*"}),
        public("strict", f"{APP}/app/*", webOrigins=[], attributes={_PKCE: "S256", _AFTER_LOGOUT: "-"}),
        public("anywhere", "*", webOrigins=["*"]),
        public("open-host", f"{APP}*"),
        public("no-flow", f"{APP}/app/*", standardFlowEnabled=False),
        {"clientId": "backend", "secret": SECRET, "redirectUris": [f"{APP}/app/*"]},
    ]
    return realm


_AFTER_LOGOUT = "post.logout.redirect.uris"
_PKCE = "pkce.code.challenge.method"


def served(pdp, log=lambda line: None):
    """A client for all that `pep-middleware serve` answers, without a socket."""
    transport = httpx.WSGITransport(make_application({pdp.realm: pdp}, log))
    return RealmClient(httpx.Client(base_url=pdp.issuer, transport=transport))


def answer_in(response):
    """The parameters that a redirect carries."""
    parts = urlsplit(response.headers["Location"])
    return dict(parse_qsl(parts.query) + parse_qsl(parts.fragment))


class Forms(HTMLParser):
    """Each form of a page: its action, and what a browser would send for it untouched."""

    def __init__(self, page):
        super().__init__()
        self.found = []
        self.feed(page.text)

    def handle_starttag(self, tag, attributes):
        given = dict(attributes)
        if tag == "form":
            self.found.append((given["action"], {}))
        elif tag == "input" and "name" in given and (given["type"] != "checkbox" or "checked" in given):
            self.found[-1][1].setdefault(given["name"], []).append(given.get("value") or "")


class Browser:
    def __init__(self, realm_client):
        self.realm_client = realm_client
        self.cookies = {}

    def send(self, method, url, headers=(), **options):
        # Kept by hand: each browser has its own, and httpx withholds Keycloak's Secure ones on loopback.
        jar = "; ".join(f"{name}={value}" for name, value in self.cookies.items() if value)
        response = self.realm_client.http.request(
            method, url, headers={"Cookie": jar, **dict(headers)}, **options
        )
        self.realm_client.http.cookies.clear()
        for cookie in response.headers.get_list("Set-Cookie"):
            self.cookies.update([cookie.partition(";")[0].split("=", 1)])
        return response

    def get(self, url, **query):
        return self.send("GET", url, params={k: v for k, v in query.items() if v is not None} or None)

    def submit(self, page, action="", /, headers=(), **typed):
        """Posts the page's first form whose address holds `action`."""
        address, fields = next(form for form in Forms(page).found if action in form[0])
        return self.send("POST", page.url.join(address), headers, data=fields | typed)

    def authorize(self, **changes):
        asked = {
            "client_id": "spa",
            "redirect_uri": f"{APP}/app/",
            "response_type": "code",
            "scope": "openid",
            "state": "a b&c",
            "nonce": "once",
            "code_challenge": challenge_for(VERIFIER),
            "code_challenge_method": "S256",
        }
        return self.get(AUTH, **asked | changes)

    def sign_in(self, username, **changes):
        return self.submit(self.authorize(**changes), username=username, password=username)

    def redeem(self, redirect, **changes):
        form = {"client_id": "spa", "redirect_uri": f"{APP}/app/", "code_verifier": VERIFIER}
        form |= {"code": answer_in(redirect)["code"], **changes}
        return self.realm_client.grant(
            "authorization_code", **{k: v for k, v in form.items() if v is not None}
        )

    def is_signed_in(self):
        return "code" in answer_in(self.authorize(prompt="none"))
