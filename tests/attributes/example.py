"""Makes the calls in the README of `examples/accounts/`, and says what the app must answer."""

import json
import re
import runpy
import shlex

import httpx

from tests.support.configs import bearer
from tests.support.paths import ROOT

FOLDER = ROOT / "examples" / "accounts"
REALM = json.loads((FOLDER / "realm.json").read_text())
CALLS = re.findall(r"^call (.+?) +# (\d{3})", (FOLDER / "README.md").read_text(), re.MULTILINE)


def assert_answers(server_url, monkeypatch):
    monkeypatch.setenv("KEYCLOAK_URL", server_url)
    client = runpy.run_path(str(FOLDER / "app.py"))["app"].test_client()
    with httpx.Client(trust_env=False, verify=False, timeout=60) as http:

        def sign_in(user):
            form = {"grant_type": "password", "client_id": "accounts-web", "username": user, "password": user}
            answer = http.post(f"{server_url}/realms/accounts/protocol/openid-connect/token", data=form)
            return bearer(answer.raise_for_status().json()["access_token"])

        tokens = {user: sign_in(user) for user in ("alice", "bob")}

    def call(user, method, path, body=None):
        return client.open(
            path, method=method, headers=tokens[user], data=body, content_type="application/json"
        )

    answers = [call(*shlex.split(words)) for words, _ in CALLS]
    assert [answer.status_code for answer in answers] == [int(status) for _, status in CALLS]
    own, other, _, renamed, promoted, everyone, upgraded, card = answers
    bob = {"userName": "bob", "name": {"given": "Bob", "family": "Example"}, "plan": "free"}
    assert (own.json, other.json["reason"]) == (bob, "not_own_record")
    bob["name"]["given"] = "Robert"
    assert (renamed.json, promoted.json["detail"]) == (bob, "You may not update 'account.plan'.")
    assert everyone.json["total"] == len(everyone.json["items"]) == 2
    assert everyone.json["items"][1] == bob | {"notes": "Pays late"}
    assert upgraded.json == bob | {"notes": "Pays late", "plan": "pro"}
    assert "Robert" in card.text
    assert "Pays late" not in card.text
    assert "Pays late" in call("alice", "GET", "/cards/bob").text
    assert not any("password" in answer.text for answer in answers)
    assert [call("bob", "GET", f"/cards/{name}").status_code for name in ("alice", "nobody")] == [403, 403]
    assert call("alice", "GET", "/accounts/nobody").status_code == 404
    assert call("bob", "PATCH", "/accounts/bob", '{"name": "Bob"}').status_code == 400
