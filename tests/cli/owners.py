"""The examples' realm, with drafts that their owner may view and change, and their team may view."""

from tests.support.configs import api_client, example_realm

TOKEN_ONLY = {"path": "/*", "scopes-enforcement-mode": "DISABLED"}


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
