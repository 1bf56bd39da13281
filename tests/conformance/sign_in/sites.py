"""The example site's realm and config, changed so that a test can wait for a token to end."""

import hmac
import json
import time

from tests.support.paths import ROOT
from tests.support.realms import FAST_PASSWORDS

SITE = ROOT / "examples" / "site"
SESSION_SECRET = "a session secret for the tests alone"
TOKEN_SECONDS = 4

_OTP_SECRET = "an OTP secret for the tests"


def site_realm(name, *base_urls, logout_url=None):
    """It has refresh-token rotation, with no reuse. bob has an authenticator."""
    realm = json.loads((SITE / "realm.json").read_text())
    realm["clients"][0]["redirectUris"] = [f"{url}/auth/callback" for url in base_urls]
    if logout_url is not None:
        attributes = {"backchannel.logout.url": logout_url, "backchannel.logout.session.required": "true"}
        realm["clients"][0]["attributes"] = attributes
    otp = {"subType": "totp", "digits": 6, "period": 30, "algorithm": "HmacSHA1", "counter": 0}
    data = {"secretData": json.dumps({"value": _OTP_SECRET}), "credentialData": json.dumps(otp)}
    realm["users"][1]["credentials"].append({"type": "otp", **data})
    return realm | {
        "realm": name,
        "passwordPolicy": FAST_PASSWORDS,
        "accessTokenLifespan": TOKEN_SECONDS,
        "revokeRefreshToken": True,
        "refreshTokenMaxReuse": 0,
        "otpPolicyType": "totp",
        "otpPolicyCodeReusable": True,
    }


def site_config(server_url, realm, base_url, **more):
    config = json.loads((SITE / "keycloak.json").read_text())
    sign_in = {"base-url": base_url, "secret": SESSION_SECRET}
    return config | {"realm": realm, "auth-server-url": server_url, "sign-in": sign_in} | more


def one_time_code():
    """bob's current code (RFC 6238)."""
    digest = hmac.digest(_OTP_SECRET.encode(), (int(time.time()) // 30).to_bytes(8), "sha1")
    start = digest[-1] & 0x0F
    return f"{(int.from_bytes(digest[start : start + 4]) & 0x7FFFFFFF) % 10**6:06}"
