"""No secret in a message, a log line, a `repr` or a chained exception."""

import dataclasses
import json
import logging

import pytest

from pep_middleware.client import AuthzClient
from pep_middleware.config.loading import load
from tests.support.configs import (
    CONNECTION,
    KEY_PASSWORD,
    STORE_PASSWORD,
    bearer,
    build,
    key_store,
    outcome,
    protect,
    refusal,
)

HIDDEN = "hunter2-do-not-show"
WITH_SECRET = CONNECTION | {"credentials": {"secret": HIDDEN}}
TEXT = json.dumps(WITH_SECRET)


def all_that_it_tells(error):
    """Suppressed contexts too: error trackers and debug pages walk them."""
    told = []
    while error is not None:
        told += [str(error), repr(error), repr(error.args), repr(vars(error))]
        error = error.__cause__ or error.__context__
    return "\n".join(told)


def jwt(**keys):
    return {"credentials": {"jwt": {"client-keystore-file": key_store("client.jks"), **keys}}}


def service(**keys):
    return {"claim-information-point": {"http": {"url": "http://127.0.0.1/claims", **keys}}}


BAD = {
    "another fault": {"realm": None},
    "bare secret": {"credentials": HIDDEN},
    "secret in a list": {"credentials": {"secret": [HIDDEN]}},
    "misspelt key": {"credentials": {"secrte": HIDDEN}},
    "misplaced key": {"client-secret": HIDDEN},
    "two kinds": {"credentials": {"secret": HIDDEN, "secret-jwt": {"secret": HIDDEN}}},
    "bare secret-jwt": {"credentials": {"secret-jwt": HIDDEN}},
    "secret as provider": {"credentials": {"secret": "a", "provider": HIDDEN}},
    "differing levels": {"policy-enforcer": {"credentials": {"secret": HIDDEN + "2"}}},
    "lone surrogate": {"credentials": {"secret": HIDDEN + "\ud800"}},
    "open variable": {"credentials": {"secret": "${env.PEP_UNSET:" + HIDDEN}},
    "variable in a number": {"connection-pool-size": "${env.PEP_HIDDEN}"},
    "variable in a mode": {"enforcement-mode": "${env.PEP_HIDDEN}"},
    "password in the url": {"auth-server-url": f"http://a:{HIDDEN}@127.0.0.1"},
    "password as the port": {"proxy-url": f"http://a:{HIDDEN}"},
    "proxy without scheme": {"proxy-url": f"a:{HIDDEN}@127.0.0.1"},
    "truststore password": {"truststore": key_store("trust.p12"), "truststore-password": HIDDEN},
    "jks password": {"truststore": key_store("trust.jks"), "truststore-password": HIDDEN},
    "pem password": {"client-keystore": key_store("client-encrypted.pem"), "client-key-password": HIDDEN},
    "key password": jwt(**{"client-key-password": HIDDEN}),
    "key in place of its file": jwt(**{"client-keystore-file": f"-----BEGIN PRIVATE KEY-----\n{HIDDEN}\n"}),
    "private key as realm key": {"realm-public-key": HIDDEN},
    "api key beside a bad placeholder": service(headers={"X-Key": HIDDEN + " {request.nothing}"}),
    "api key in a bad url": service(url=f"127.0.0.1/?key={HIDDEN}"),
}


@pytest.fixture(autouse=True)
def nothing_is_logged(caplog, monkeypatch):
    monkeypatch.setenv("PEP_HIDDEN", HIDDEN)
    caplog.set_level(logging.DEBUG)
    yield
    assert [record.name for record in caplog.get_records("call") if HIDDEN in record.getMessage()] == []


@pytest.mark.parametrize("fault", BAD)
def test_a_bad_config_tells_no_secret(fault):
    assert HIDDEN not in all_that_it_tells(refusal(WITH_SECRET | BAD[fault]))


@pytest.mark.parametrize(
    "content",
    [
        TEXT[:-1].encode(),
        TEXT.replace(f'"{HIDDEN}"', HIDDEN).encode(),
        TEXT.replace('"secret"', f'"secret": "{HIDDEN}", "secret"').encode(),
        TEXT.encode() + b"\x81",
        TEXT.encode("utf-16")[:-1],
        f'["{HIDDEN}"]'.encode(),
    ],
    ids=["cut short", "unquoted", "repeated", "no encoding", "half a character", "a list"],
)
def test_a_bad_file_tells_no_secret(content, tmp_path):
    (tmp_path / "keycloak.json").write_bytes(content)
    error = refusal(tmp_path / "keycloak.json")
    assert HIDDEN not in all_that_it_tells(error)
    assert (error.__cause__, error.__context__) == (None, None)


@pytest.mark.parametrize("config", [TEXT, f"\n {TEXT}", f"\ufeff{TEXT}", f"// Live\n{TEXT}", TEXT.encode()])
def test_a_files_content_in_place_of_its_name_is_not_echoed(config):
    assert HIDDEN not in all_that_it_tells(refusal(config))


@pytest.mark.parametrize(
    "credentials",
    [
        {"secret": HIDDEN},
        {"secret-jwt": {"secret": HIDDEN * 2}},
        jwt(**{"client-keystore-password": STORE_PASSWORD, "client-key-password": KEY_PASSWORD})[
            "credentials"
        ],
    ],
    ids=["secret", "secret-jwt", "jwt"],
)
def test_no_repr_of_a_loaded_config_tells_a_secret(credentials):
    points = service(
        url=f"http://127.0.0.1/?key={HIDDEN}", headers={"X-Key": HIDDEN}, parameters={"key": HIDDEN}
    )
    points["claim-information-point"] |= {"custom": {"key": HIDDEN}, "claims": {"key": HIDDEN}}
    config = CONNECTION | points
    config |= {
        "credentials": credentials,
        "proxy-url": f"http://a:{HIDDEN}@127.0.0.1",
        "truststore": key_store("trust.jks"),
        "truststore-password": STORE_PASSWORD,
        "paths": [{"path": "/a", **points}],
    }
    providers = {"custom": print}
    settings, middleware = load(config, providers), build(config, claim_providers=providers)
    parts = [getattr(settings, field.name) for field in dataclasses.fields(settings)]
    values = (settings, *parts, middleware, vars(middleware), AuthzClient(config))
    shown = " ".join(f"{value!r} {value}" for value in values)
    assert "notes-api" in shown
    assert [secret for secret in (HIDDEN, STORE_PASSWORD, KEY_PASSWORD) if secret in shown] == []


def test_a_refused_secret_is_logged_with_the_fix_and_without_itself(notes, caplog):
    token = notes.token("bob")
    response = protect(WITH_SECRET, pdp=notes).get("/notes", headers=bearer(token))
    assert outcome(response) == (503, "credentials_refused")
    assert "'credentials'" in caplog.text
    assert token not in caplog.text
    assert HIDDEN not in response.text
