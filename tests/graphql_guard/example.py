"""Makes the calls in the README of `examples/graphql_accounts/`, and says what the app must answer."""

import re
import runpy

import httpx
from starlette.testclient import TestClient

from tests.support.configs import bearer
from tests.support.paths import ROOT

FOLDER = ROOT / "examples" / "graphql_accounts"
CALLS = re.findall(r"^ask (\w+) '(.+)' +# (.+)", (FOLDER / "README.md").read_text(), re.MULTILINE)


def assert_answers(server_url, monkeypatch):
    monkeypatch.setenv("KEYCLOAK_URL", server_url)
    tokens = {}
    for user in ("alice", "bob"):
        form = {"grant_type": "password", "client_id": "accounts-web", "username": user, "password": user}
        url = f"{server_url}/realms/accounts/protocol/openid-connect/token"
        answer = httpx.post(url, data=form, trust_env=False, verify=False, timeout=60)
        tokens[user] = bearer(answer.raise_for_status().json()["access_token"])
    with TestClient(runpy.run_path(str(FOLDER / "app.py"))["app"]) as client:
        assert client.post("/graphql", json={"query": "{ __typename }"}).status_code == 401
        results = [
            client.post("/graphql", json={"query": query}, headers=tokens[user]).json()
            for user, query, _ in CALLS
        ]
    found = [[error["extensions"]["code"] for error in result.get("errors", ())] for result in results]
    assert found == [[] if code == "no error" else [code] for *_, code in CALLS]
    assert [result["data"] for result in results] == [
        {"account": {"plan": "free", "notes": None}},
        {"account": {"plan": None}},
        {"accountCount": None},
        {"updateAccount": None},
        {"updateAccount": {"plan": "free"}},
        {"accountCount": 2, "account": {"title": "Dr", "notes": "Pays late"}},
        {"updateAccount": {"plan": "pro"}},
    ]
