"""Checks a password against a credential of an export: plain, PBKDF2 or Argon2id."""

import base64
import hashlib
import hmac
import json
from collections.abc import Mapping

from .._errors import Refusal
from .._realm.model import Realm, User

_PBKDF2_DIGESTS = {"pbkdf2": "sha1", "pbkdf2-sha256": "sha256", "pbkdf2-sha512": "sha512"}


def same_secret(given: str, expected: str) -> bool:
    return hmac.compare_digest(given.encode(errors="replace"), expected.encode(errors="replace"))


def authenticate_user(realm: Realm, name_or_email: str, password: str) -> User:
    user = realm.find_by_login(name_or_email)
    if user is None or not password_matches(password, user.password):
        raise Refusal(400, "invalid_grant", "Invalid user credentials", "Invalid username or password")
    if not user.enabled:
        raise Refusal(400, "invalid_grant", "Account disabled")
    if user.has_required_actions:
        raise Refusal(400, "invalid_grant", "Account is not fully set up")
    return user


def password_matches(password: str, credential: Mapping[str, str] | None) -> bool:
    if not credential:
        return False
    if credential["value"]:
        return same_secret(password, credential["value"])
    try:
        secret, method = json.loads(credential["secretData"]), json.loads(credential["credentialData"])
        expected, salt = base64.b64decode(secret["value"]), base64.b64decode(secret["salt"])
        rounds = method["hashIterations"]
        if method["algorithm"] == "argon2":
            actual = _argon2id(password, salt, rounds, len(expected), method["additionalParameters"])
        else:
            digest = _PBKDF2_DIGESTS[method["algorithm"]]
            actual = hashlib.pbkdf2_hmac(digest, password.encode(), salt, rounds, len(expected))
    except (ValueError, LookupError, TypeError, ImportError):
        raise Refusal(
            500,
            "server_error",
            "The user's password hash cannot be checked. PBKDF2 works, and Argon2id with cryptography 44 or "
            "later; or give the credential a plain value.",
        ) from None
    return hmac.compare_digest(actual, expected)


def _argon2id(
    password: str, salt: bytes, rounds: int, length: int, options: Mapping[str, list[str]]
) -> bytes:
    from cryptography.hazmat.primitives.kdf.argon2 import Argon2id

    if options["type"] != ["id"]:
        raise ValueError
    lanes, memory = int(options["parallelism"][0]), int(options["memory"][0])
    hasher = Argon2id(salt=salt, length=length, iterations=rounds, lanes=lanes, memory_cost=memory)
    return hasher.derive(password.encode())
