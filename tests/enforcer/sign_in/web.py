"""A site with `sign-in`, and the reference PDP's pages, in one process."""

import httpx

from pep_middleware.pdp import ReferencePDP
from pep_middleware.pdp._http_server import make_application
from tests.support.app_calls import RequestSpec
from tests.support.fake_keycloak import SECRET, FakeKeycloak, hyphenated, public, rule
from tests.support.realms import resource_server, user
from tests.support.sites import Wsgi
from tests.support.visitor import Visitor

APP = "https://app.example.org"
COOKIE_SECRET = "a cookie secret that is long enough"
OWN = {"Origin": APP}
PATHS = rule("/notes/*", "Notes"), rule("/admin", "Admin"), public("/")


class Realm(FakeKeycloak):
    """alice and bob may use `/notes`, and only alice `/admin`. Tokens last 300 seconds."""

    def __init__(self, **more):
        super().__init__()
        client = resource_server(
            "api", SECRET, {"allowRemoteResourceManagement": True}, redirectUris=[f"{APP}/*"]
        )
        realm = {"realm": "shop", "enabled": True, "users": [user("alice"), user("bob")], "clients": [client]}
        account = {"username": "service-account-api", "enabled": True, "serviceAccountClientId": "api"}
        realm["users"].append(
            account | {"clientRoles": {"realm-management": ["view-authorization", "view-clients"]}}
        )
        self.pdp = ReferencePDP(realm | more)
        self.api = self.pdp.resource_server()
        for name in ("alice", "bob"):
            self.api.set_policy(name, "user", users=[name])
        self.add("Notes", to=["alice", "bob"])
        self.add("Admin", to=["alice"])

    def grants(self, grant_type):
        return [call for call in self.made("decision") if call.form["grant_type"] == [grant_type]]


class Web(httpx.BaseTransport):
    """Routes by host. The app sits behind a proxy: it gets plain http, under another host name."""

    def __init__(self, server, kind=Wsgi, *paths, mount="", sign_in=None, keywords=None, **keys):
        self.server, self.mount, self.url = server, mount, APP + mount
        sign_in = {"base-url": self.url, "secret": COOKIE_SECRET} | hyphenated(sign_in or {})
        self.site = kind(server.config(*PATHS, *paths, sign_in=sign_in, **keys), server, **keywords or {})
        self._pages = httpx.WSGITransport(make_application({"shop": server.pdp}, lambda line: None))

    def handle_request(self, request):
        if request.url.host == "localhost":
            return self._pages.handle_request(request)
        assert str(request.url).startswith(self.url), "a redirect has left the app"
        headers = dict(request.headers) | {"host": "inner:8000"}
        spec = RequestSpec(
            request.method, request.url.raw_path.decode(), None, headers, request.read(), self.mount
        )
        answer = self.site.call(spec)
        return httpx.Response(answer.status, headers=list(answer.headers), content=answer.body)

    def visitor(self, user=None, **options):
        visitor = Visitor(self, **options)
        if user is not None:
            assert visitor.sign_in(f"{self.url}/notes/1", user).status_code == 200
        return visitor

    def callback_for(self, visitor, user="alice", path="/notes/1"):
        """The URL that the sign-in server sends the visitor back to, not yet opened."""
        return httpx.URL(visitor.sign_in(self.url + path, user, until="/callback").headers["Location"])


def asked_of_keycloak(redirect):
    assert redirect.status_code == 302, redirect.text
    return httpx.URL(redirect.headers["Location"]).params
