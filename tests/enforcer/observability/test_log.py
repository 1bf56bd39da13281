"""One record for each decision, in the log and for `on_decision`."""

import json
import logging
from unittest.mock import ANY

import jwt
import pytest

from tests.support.fake_keycloak import SECRET, public, rule
from tests.support.sites import Wsgi

SAID = {"said": "{request.parameter['say']}"}


@pytest.fixture
def config(server):
    server.add("Album", scopes=["view"], to={"view": ["alice"]})
    paths = [rule("/albums/*", "Album", GET=["view"]), rule("/echo", "Album", claims=SAID)]
    return server.config(*paths, rule("/lost", "Lost"), public("/health"))


def test_the_record_of_an_admission(framework, server, config, records):
    site, token = framework(config, server), server.token("alice")
    site.get("/albums/7?private=1", token)
    (record,) = records()
    assert (record.name, record.levelno) == ("pep_middleware", logging.DEBUG)
    assert json.loads(json.dumps(record.decision)) == {
        "id": site.context.decision.id,
        "outcome": "admitted",
        "reason": "granted",
        "detail": "the server granted the permission",
        "source": "server",
        "status": None,
        "method": "GET",
        "path": "/albums/7",
        "subject": jwt.decode(token, options={"verify_signature": False})["sub"],
        "rule": "/albums/*",
        "resources": ["Album"],
        "scopes": ["view"],
        "claims": {},
        "duration": ANY,
        "dry_run": False,
        "question": None,
    }
    assert record.decision["duration"] > 0


def test_every_request_has_one_record_which_names_its_source(driver, server, config, records):
    site, token, rpt = driver(config, server), server.token("alice"), server.rpt("alice", "Album#view")
    for each in (token, token, token, rpt, rpt):
        site.get("/albums/7", each)
    site.get("/health")
    sources = [record.decision["source"] for record in records()]
    assert sources == ["server", "cache", "cache", "token", "token", "config"]
    assert len({record.decision["id"] for record in records()}) == 6


@pytest.mark.parametrize(
    ("path", "user", "status", "reason", "level"),
    [
        ("/albums/7", None, 401, "no_token", logging.INFO),
        ("/albums/7", "bob", 403, "denied", logging.INFO),
        ("/lost", "alice", 403, "resource_not_found", logging.WARNING),
        ("/albums/7", "alice", 503, "server_unavailable", logging.ERROR),
    ],
)
def test_the_record_of_a_refusal(server, config, records, path, user, status, reason, level):
    if status == 503:
        server.answer("decision", 500)
    answer = Wsgi(config, server).get(path, user and server.token(user))
    (record,) = records()
    expected = {"id": answer.problem["decision_id"], "outcome": "refused", "status": status, "reason": reason}
    assert record.decision.items() >= expected.items()
    assert (record.decision["subject"] is None) == (user is None)
    assert record.levelno == level
    assert expected["id"] in record.getMessage()


def test_a_request_cannot_add_a_line_to_the_log(server, config, records):
    Wsgi(config, server).get("/albums/7%0AERROR%20invented%E2%80%A8", server.token("alice"))
    (record,) = records()
    assert len(record.getMessage().splitlines()) == 1


@pytest.mark.parametrize("shown", [False, True])
def test_claim_values_are_logged_only_on_request(server, config, records, shown):
    site = Wsgi(config | ({"log-claim-values": True} if shown else {}), server)
    for user in ("alice", "bob"):
        site.get("/echo?say=private", server.token(user))
    expected = {"said": ["private"] if shown else None}
    assert [record.decision["claims"] for record in records()] == [expected, expected]
    assert ("private" in repr([vars(record) for record in records()])) == shown


def test_no_record_holds_a_token_wherever_the_caller_puts_it(server, config, records, caplog):
    seen = []
    settings = {"log-claim-values": True, "enable-cors": True}
    site = Wsgi(config | settings, server, on_decision=lambda _, decision: seen.append(decision))
    alice, bob = server.token("alice"), server.token("bob")
    for token in (alice, bob, alice[:-4] + "AAAA"):
        site.get(f"/albums/{token}", token)
        site.get(f"/echo?say=Bearer%20{token}", token)
        site.get("/albums/7", token, headers={"Origin": f"https://{token}"})
    server.answer("decision", 400, {"error": "odd", "error_description": f"what is {alice}?"})
    assert site.get("/echo", alice).status == 503

    assert len(records()) == 10
    written = repr(
        [caplog.text, [record.decision for record in records()], [each.as_dict() for each in seen]]
    )
    parts = [SECRET, *(part[:24] for token in (alice, bob) for part in token.split(".")[1:])]
    assert not any(part in written for part in parts)


@pytest.mark.parametrize("is_async", [False, True])
def test_on_decision_hears_of_every_request(driver, server, config, is_async):
    heard = []

    def hook(request, decision):
        heard.append((request.path, decision.allowed, decision.source))

    async def async_hook(request, decision):
        hook(request, decision)

    site, token = driver(config, server, on_decision=async_hook if is_async else hook), server.token("alice")
    for path in ("/albums/7", "/albums/7", "/albums/7", "/unknown"):
        site.get(path, token)
    assert heard == [
        ("/albums/7", True, "server"),
        ("/albums/7", True, "cache"),
        ("/albums/7", True, "cache"),
        ("/unknown", False, "config"),
    ]


def test_on_decision_changes_no_answer_and_its_error_is_not_quoted(driver, server, config, caplog):
    def hook(request, decision):
        if decision.allowed:
            raise ValueError(request.headers["Authorization"])
        return True

    site = driver(config, server, on_decision=hook)
    assert [site.get("/albums/7", server.token(user)).status for user in ("alice", "bob")] == [200, 403]
    assert "ValueError" in caplog.text
    assert "Bearer" not in caplog.text
