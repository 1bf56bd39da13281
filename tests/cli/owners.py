"""The examples' realm, with drafts that their owner may view and change, and their team may view."""

from tests.support.commands import write
from tests.support.configs import api_client, example_realm

TOKEN_ONLY = {
    "path": "/*",
    "methods": [
        {"method": method, "scopes-enforcement-mode": "DISABLED"}
        for method in ("GET", "POST", "PUT", "PATCH", "DELETE")
    ],
}


def pushed(name, claim):
    config = {"targetClaim": claim, "pattern": "true", "targetContextAttributes": "true"}
    return {"name": name, "type": "regex", "config": config}


def permission(scopes, policies):
    config = {"resources": '["Drafts"]', "scopes": scopes, "applyPolicies": policies}
    return {"name": scopes, "type": "scope", "decisionStrategy": "AFFIRMATIVE", "config": config}


def with_drafts(realm=None):
    realm = realm or example_realm()
    settings = api_client(realm)["authorizationSettings"]
    scopes = [{"name": name} for name in ("view", "create", "update", "delete")]
    settings["resources"].append({"name": "Drafts", "scopes": scopes})
    settings["policies"] += [
        pushed("Owner", "is_owner"),
        pushed("Team", "in_team"),
        {"name": "Owner too", "type": "aggregate", "config": {"applyPolicies": '["Owner"]'}},
        permission('["view"]', '["Owner too", "Team"]'),
        permission('["update", "delete"]', '["Owner too"]'),
        permission('["create"]', '["Editors"]'),
    ]
    return realm


def app_that_asks(*lines):
    """Writes a Flask app with one route, `/drafts`. The lines start at the sixth of its module."""
    start = [
        "import flask",
        "from pep_middleware.enforcer.context.declared import DeclaredQuestion, declare",
        "from pep_middleware.flask import requires",
        "from pep_middleware.wsgi import PolicyEnforcerMiddleware",
        "app = flask.Flask(__name__, static_folder=None)",
    ]
    end = ["app.get('/drafts')(lambda: '')", "app.wsgi_app = PolicyEnforcerMiddleware(app.wsgi_app)"]
    write("asking.py", "\n".join([*start, *lines, *end]))
    return "asking:app"


def findings(report):
    return [(each["problem"], each["fix"]) for each in report["problems"] if each["level"] != "advice"]
