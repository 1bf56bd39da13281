"""A browser signs in and out on real Keycloak and on `serve`, and must meet the same at every step."""

import re
from urllib.parse import urlsplit

import httpx
import pytest

from pep_middleware.pdp import ReferencePDP
from tests.conformance.pdp.sides import without_ids
from tests.pdp.pages.browser import (
    APP,
    AUTH,
    LOGOUT,
    VERIFIER,
    Browser,
    answer_in,
    challenge_for,
    realm_with_browser_clients,
    served,
)
from tests.support.realm_client import TOKEN, UMA, RealmClient
from tests.support.realms import SECRET

NO_PKCE = {"code_challenge": None, "code_challenge_method": None}
USER_INFO = "/protocol/openid-connect/userinfo"


def asking(realm_client):
    for changes in (
        {},
        *({"client_id": name} for name in (None, "unknown", "off", "passive", "no-flow", ["spa", "spa"])),
        *({"response_type": kind} for kind in (None, "guess", "token", "code id_token")),
        {"response_mode": "guess"},
        {"response_mode": "fragment", "scope": "unknown"},
        {"scope": None},
        {"scope": ""},
        {"nonce": ["a", "b"]},
        {"prompt": "none"},
        {"prompt": "none", "state": None},
        {"code_challenge": None},
        {"code_challenge": "short"},
        {"code_challenge_method": "S512"},
        NO_PKCE,
        {"client_id": "strict"},
        {"client_id": "strict", "code_challenge_method": "plain"},
        {"client_id": "strict", "code_challenge": None},
        {"client_id": "strict", **NO_PKCE},
    ):
        yield changes, Browser(realm_client).authorize(**changes)
    form = {"client_id": "spa", "redirect_uri": f"{APP}/app/", "response_type": "code"}
    yield "posted", Browser(realm_client).send("POST", AUTH, data=form)


def naming_addresses(realm_client):
    paths = ["/app", "/app/", "/app/a/b?c=d", "/app/a#b", "/app?a=b", "/apps", "/App/", "", ":443/app/"]
    paths += ["/app/../x", "/app/%2E%2e/x", "/app/..;/x", "/app/%252e%252e/x", "/app/a..b", "/app/a b"]
    paths += ["/app/a\\b", "/app/%zz", "/exact?a=1", "/exact", "/exact?a=1&b=2", ".test/app/"]
    paths += [
        f"/app/?{name}=x"
        for name in (
            "code",
            "state",
            "iss",
            "session_state",
            "error",
            "error_description",
            "id_token",
            "access_token",
            "STATE",
        )
    ]
    others = [None, "", "http://app.example.org/app/", "https://x@app.example.org/app/", "my.app:/back"]
    others += ["http://127.0.0.1:5000/native", "http://localhost:5000/native", "//app.example.org/app/"]
    for client, uris in {
        "spa": [*(APP + path for path in paths), *others],
        "rooted": [f"{APP}/in/a", f"{APP}/out"],
        "anywhere": ["https://other.example.org/a", "javascript:void(0)", "my.app:/back"],
        "open-host": [APP, f"{APP}/a", f"{APP}.test/", f"{APP}@other.example.org/", f"{APP}:8443/"],
    }.items():
        for uri in uris:
            for mode in ("query", "fragment"):
                asked = {"client_id": client, "redirect_uri": uri, "response_mode": mode}
                yield asked, Browser(realm_client).authorize(prompt="none", **asked)
    for client in ("spa", "strict"):
        yield (
            client,
            Browser(realm_client).authorize(client_id=client, redirect_uri=None, scope=None, prompt="none"),
        )


def signing_in(realm_client):
    for name, password in (
        ("alice", "wrong"),
        ("nobody", "nobody"),
        ("dave", "dave"),
        ("ALICE@example.org", "alice"),
    ):
        browser = Browser(realm_client)
        yield name, browser.submit(browser.authorize(), username=name, password=password)
    browser = Browser(realm_client)
    yield "password", (back := browser.sign_in("alice", response_mode="fragment"))
    yield "tokens", (tokens := browser.redeem(back))
    yield (
        "refresh",
        realm_client.grant("refresh_token", client_id="spa", refresh_token=tokens.json()["refresh_token"]),
    )
    yield "rpt", realm_client.grant(UMA, tokens.json()["access_token"], audience="api", permission="Album")
    bearer = {"Authorization": f"Bearer {tokens.json()['access_token']}"}
    yield "user info", realm_client.http.get(USER_INFO, headers=bearer)
    for changes in ({}, {"prompt": "none"}, {"scope": "phone", "nonce": None}, {"max_age": 3600}):
        yield changes, (back := browser.authorize(**changes))
        yield "single sign-on's tokens", browser.redeem(back)
    yield "another client", (back := browser.authorize(client_id="backend"))
    yield "without its secret", browser.redeem(back, client_id="backend")
    yield "with it", browser.redeem(back, client_id="backend", client_secret=SECRET)
    yield "asked again", browser.authorize(prompt="login")
    yield "answered again", (back := browser.sign_in("alice", prompt="login"))
    yield "fresh tokens", browser.redeem(back)


def redeeming(realm_client):
    browser = Browser(realm_client)
    browser.sign_in("alice")
    for asked, sent in (
        ({}, {"code": None}),
        ({}, {"code": "guess"}),
        ({}, {"client_id": "strict"}),
        ({}, {"redirect_uri": f"{APP}/app/other"}),
        ({}, {"redirect_uri": None}),
        ({}, {"code_verifier": None}),
        ({}, {"code_verifier": "w" * 43}),
        ({}, {"code_verifier": challenge_for(VERIFIER)}),
        ({"code_challenge": challenge_for("short")}, {"code_verifier": "short"}),
        ({"code_challenge": VERIFIER, "code_challenge_method": "plain"}, {}),
        ({"code_challenge": VERIFIER, "code_challenge_method": None}, {}),
        (NO_PKCE, {}),
        (NO_PKCE, {"code_verifier": None}),
    ):
        yield (asked, sent), browser.redeem(back := browser.authorize(**asked), **sent)
        yield "and then rightly", browser.redeem(back)
    tokens = browser.redeem(back := browser.authorize()).json()
    yield "twice", browser.redeem(back)
    yield (
        "revoked",
        realm_client.grant("refresh_token", client_id="spa", refresh_token=tokens["refresh_token"]),
    )
    yield "signed in still", (back := browser.authorize(prompt="none"))
    yield "new tokens", (renewed := browser.redeem(back))
    yield (
        "which work",
        realm_client.grant(UMA, renewed.json()["access_token"], audience="api", permission="Album"),
    )


def logging_out(realm_client):
    home = {"post_logout_redirect_uri": f"{APP}/app/"}
    for method, hint, asked in (
        ("GET", "id_token", home | {"client_id": "spa", "state": "s"}),
        ("POST", "id_token", home),
        ("GET", "id_token", {}),
        ("GET", "id_token", {"post_logout_redirect_uri": f"{APP}/other"}),
        ("GET", "id_token", home | {"client_id": "strict"}),
        ("GET", "refresh_token", home),
        ("GET", None, home | {"id_token_hint": "guess"}),
        ("GET", None, home),
        ("GET", None, home | {"client_id": "spa"}),
        ("GET", None, {}),
    ):
        browser = Browser(realm_client)
        tokens = browser.redeem(browser.sign_in("alice")).json()
        sent = asked | ({"id_token_hint": tokens[hint]} if hint else {})
        page = browser.send(method, LOGOUT, **{"params" if method == "GET" else "data": sent})
        yield (method, hint, asked), page
        if "kc-logout" in page.text:
            yield "confirmed", browser.submit(page)
        yield "the browser", browser.authorize(prompt="none")
        yield (
            "the app",
            realm_client.grant("refresh_token", client_id="spa", refresh_token=tokens["refresh_token"]),
        )
    for client in ("spa", "rooted", "strict", "unknown"):
        for path in ("/app/", "/in/", "/bye", "/gone/a"):
            yield (
                (client, path),
                Browser(realm_client).get(LOGOUT, client_id=client, post_logout_redirect_uri=APP + path),
            )


def calling_from_scripts(realm_client):
    browser = Browser(realm_client)
    tokens = browser.redeem(browser.sign_in("alice")).json()
    bearer = {"Authorization": f"Bearer {tokens['access_token']}"}
    for origin in (APP, "https://other.example.org"):
        sender = {"Origin": origin}
        for path in (TOKEN, USER_INFO, LOGOUT):
            asks = {
                "Access-Control-Request-Method": "POST",
                "Access-Control-Request-Headers": "authorization",
            }
            yield (origin, path), realm_client.http.options(path, headers=sender | asks)
        for client in ("spa", "rooted", "strict", "anywhere", "unknown"):
            form = {"grant_type": "refresh_token", "client_id": client, "refresh_token": "guess"}
            yield (origin, client), realm_client.http.post(TOKEN, data=form, headers=sender)
        for permission in ("Album", "Admin"):
            form = {"grant_type": UMA, "client_id": "spa", "audience": "api", "permission": permission}
            yield (origin, permission), realm_client.http.post(TOKEN, data=form, headers=sender | bearer)
        yield (origin, "user info"), realm_client.http.get(USER_INFO, headers=sender | bearer)
        form = {"client_id": "spa", "refresh_token": "guess"}
        yield (origin, "logout"), realm_client.http.post(LOGOUT, data=form, headers=sender)


def seen(response):
    if response.is_redirect:
        parts, answer = urlsplit(response.headers["Location"]), answer_in(response)
        answer.pop("error_description", None)
        answer |= {name: "present" for name in ("code", "session_state", "iss") if name in answer}
        place = "fragment" if "iss=" in parts.fragment else "query"
        return response.status_code, parts[:3], place, answer
    if response.headers.get("Content-Type", "").startswith("text/html"):
        return response.status_code, set(re.findall(r'id="(password|kc-login|kc-logout)"', response.text))
    readers = [response.headers.get(f"Access-Control-Allow-{name}") for name in ("Origin", "Credentials")]
    may_send_token = "Authorization" in response.headers.get("Access-Control-Allow-Headers", "")
    return without_ids(response), readers, may_send_token


@pytest.fixture(scope="module")
def sides(keycloak):
    realm = realm_with_browser_clients("code-flow")
    keycloak.import_realm(realm)
    with httpx.Client(base_url=f"{keycloak.url}/realms/code-flow", timeout=60, trust_env=False) as real:
        yield RealmClient(real), served(ReferencePDP(realm))
    keycloak.delete_realm("code-flow")


@pytest.mark.parametrize(
    "scenario", [asking, naming_addresses, signing_in, redeeming, logging_out, calling_from_scripts]
)
def test_both_servers_answer_alike(sides, scenario):
    real, reference = (
        [(step, seen(response)) for step, response in scenario(realm_client)] for realm_client in sides
    )
    differences = [
        f"{step}\n  Keycloak: {expected}\n  serve:    {actual}"
        for (step, expected), (_, actual) in zip(real, reference, strict=True)
        if expected != actual
    ]
    assert not differences, "\n".join(differences)


@pytest.mark.parametrize("path", ["openid-configuration", "uma2-configuration"])
def test_any_origin_reads_discovery_and_it_promises_no_more_than_keycloak(sides, path):
    real, reference = (
        realm_client.http.get(f"/.well-known/{path}", headers={"Origin": APP}) for realm_client in sides
    )
    assert [each.headers["Access-Control-Allow-Origin"] for each in (real, reference)] == [APP, APP]
    for name, value in reference.json().items():
        if isinstance(value, list):
            assert set(value) <= set(real.json()[name]), name
        else:
            assert str(value).split("/realms/")[-1] == str(real.json()[name]).split("/realms/")[-1]
