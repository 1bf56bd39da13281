"""What of a request reaches the policies."""

import json
import logging
import re
from datetime import datetime

import pytest

from tests.support.fake_keycloak import rule
from tests.support.sites import Wsgi


def test_a_request_cannot_push_the_servers_own_attributes(server, caplog):
    resource, now = server.add("Desk", "/desk"), datetime.now()
    server.api.set_policy("Next decade", "time", nbf=f"{now.year + 10}-01-01")
    server.grant(resource, ["Next decade"])
    points = {"claims": {"kc.time.date_time": "{request.parameter['now']}", "a": "1"}, "mine": {}}
    site = Wsgi(
        server.config(claim_information_point=points),
        server,
        claim_providers={"mine": lambda config, request: {"kc.client.network.ip_address": ["10.0.0.1"]}},
    )
    assert [record.levelno for record in caplog.records if "kc." in record.getMessage()] == [logging.WARNING]
    assert site.get(f"/desk?now={now.year + 11}-01-01+12:00:00", server.token("alice")).status == 403
    assert [call.pushed for call in server.made("decision")] == [{"a": ["1"]}]


@pytest.mark.parametrize("value", ["x", "???>>>~~~", "Zürich 東京", 'a","b'])
def test_pushed_claims_reach_the_policies_as_a_claim_token(server, value):
    resource = server.add("DAG", "/dag")
    server.api.set_policy(
        "That DAG", "regex", targetClaim="dag_id", pattern=re.escape(value), targetContextAttributes="true"
    )
    server.grant(resource, ["That DAG"])
    site = Wsgi(server.config(rule("/dag", claims={"dag_id": "{request.body['/id']}"})), server)
    assert site.post("/dag", server.token("alice"), body=json.dumps({"id": value}).encode()).status == 200
    (call,) = server.made("decision")
    assert call.pushed == {"dag_id": [value]}
    assert call.form["claim_token_format"] == ["urn:ietf:params:oauth:token-type:jwt"]
    assert site.post("/dag", server.token("alice"), body=b'{"id": "another"}').status == 403
