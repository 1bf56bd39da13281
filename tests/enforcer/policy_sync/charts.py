"""A realm in which analysts may view `/charts/{id}`, and an enforcer that syncs it."""

import json

import httpx

from tests.support.fake_keycloak import FakeKeycloak, hyphenated, rule
from tests.support.sites import Wsgi

CHARTS = rule("/charts/{id}", "Charts", GET=["view"], DELETE=["delete"])


class Charts(FakeKeycloak):
    """carol is an analyst in `/org/ops`. dave has no role."""

    def __init__(self, realm="shop"):
        super().__init__(realm)
        self.pdp.add_user("carol", roles=["analyst"], groups=["/org/ops"])
        self.pdp.add_user("dave", groups=["/or"])
        self.charts = self.api.set_resource("Charts", uris=["/charts/{id}"], scopes=["view", "delete"])
        self.api.set_policy("Analysts", "role", roles=["analyst"])
        self.permit("Analysts")

    def permit(self, *policies, strategy="UNANIMOUS"):
        self.api.set_permission(
            "View charts", resources=["Charts"], scopes=["view"], policies=policies, strategy=strategy
        )

    def withdraw(self):
        self.api.set_policy("Analysts", "role", roles=["analyst"], logic="NEGATIVE")

    def synced(self, *paths, sync=None, **keys):
        return self.config(*paths or [CHARTS], policy_sync={"verify": False} | hyphenated(sync or {}), **keys)

    def site(self, *paths, **keys):
        return Site(self.synced(*paths, **keys), self)

    def edit_admin_answers(self, ending, edit):
        """From now on, `edit` gets the admin API's JSON for paths that end so, and may return another."""

        def script(call):
            if not call.request.url.path.endswith(ending):
                return None
            document = json.loads(self.pdp.transport.handle_request(call.request).read())
            edited = edit(document)
            if isinstance(edited, httpx.Response):
                return edited
            return httpx.Response(200, json=document if edited is None else edited)

        self.scripts["admin"] = script


class Site(Wsgi):
    def __init__(self, config, server, **keywords):
        self.server, self.decisions = server, []
        super().__init__(config, server, on_decision=lambda _, made: self.decisions.append(made), **keywords)

    def ask(self, user, path="/charts/1", method="GET", **details):
        """The status, and what the answer came from. `user` is a name or a token."""
        token = user if "." in user else self.server.token(user)
        return self.send(method, path, token, **details).status, self.decisions[-1].source
