"""Client authentication: the secret or the key with which the app proves its identity to the server."""

import base64
import hashlib
import re
import sys
from dataclasses import dataclass, field
from typing import Any

from cryptography.hazmat.primitives.asymmetric import ec, ed448, ed25519, rsa
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from ..fields import reveal
from ..model import Credentials, SignedJwt
from ..reading import read_bytes
from ..report import Report
from ..sources import UNSET_SECRET, Document
from .keystores import read_identity

_DEFAULT_LIFESPAN = 10
_CURVE_ALGORITHMS = {"secp256r1": "ES256", "secp384r1": "ES384", "secp521r1": "ES512"}
_ON_LOOPBACK = re.compile(r"http://(localhost|127\.0\.0\.1)(:\d+)?(/.*)?")
_PYTEST_PLUGIN = "pep_middleware.testing.plugin"


@dataclass(frozen=True, slots=True)
class ClientSecret:
    secret: str = field(repr=False)


@dataclass(frozen=True, slots=True)
class AssertionKey:
    """The key that signs a client assertion, which is a JWT in the place of a secret (RFC 7523)."""

    key: Any = field(repr=False)
    algorithm: str
    key_id: str | None = None
    lifespan: int = _DEFAULT_LIFESPAN


def algorithms_for(public_key: object) -> tuple[str, ...]:
    """The signature algorithms that fit a key, the usual one first. Never a symmetric one."""
    if isinstance(public_key, rsa.RSAPublicKey):
        return ("RS256", "RS384", "RS512", "PS256", "PS384", "PS512")
    if isinstance(public_key, ec.EllipticCurvePublicKey) and public_key.curve.name in _CURVE_ALGORITHMS:
        return (_CURVE_ALGORITHMS[public_key.curve.name],)
    if isinstance(public_key, ed25519.Ed25519PublicKey | ed448.Ed448PublicKey):
        return ("EdDSA",)
    return ()


def read_credentials(
    document: Document, report: Report, client_id: str | None
) -> ClientSecret | AssertionKey | None:
    place = document.place("credentials")
    if "credentials" not in document.values:
        report.error(place, """is required, as in {"secret": "..."}""")
        return None
    given = report.check(Credentials, document.values["credentials"], place)
    if given is None:
        return None
    if given.secret is not None and given.provider in (None, "secret"):
        secret = given.secret.get_secret_value()
        if secret.startswith(UNSET_SECRET):
            _report_unset(secret.removeprefix(UNSET_SECRET), document, report)
        elif set(secret) == {"*"}:
            fix = "copy it from the client's Credentials tab"
            report.warn(place.at("secret"), f"is masked, as in an export; {fix}")
        elif secret != secret.strip():
            report.warn(place.at("secret"), "starts or ends with white space, which is sent as part of it")
        return ClientSecret(secret)
    if given.secret_jwt is not None and given.provider in (None, "secret-jwt"):
        return AssertionKey(given.secret_jwt.secret.get_secret_value(), given.secret_jwt.algorithm.value)
    assert given.jwt is not None
    try:
        return _from_keystore(given.jwt, client_id)
    except ValueError as error:
        report.error(place.at("jwt", "client-keystore-file"), str(error))
        return None


def _report_unset(variable: str, document: Document, report: Report) -> None:
    """An optional secret may be unset only where the server can be the reference PDP."""
    place = document.place("credentials").at("secret")
    fault = f"the environment variable {variable!r} is not set"
    # A test module imports its app before any fixture has put the PDP in the server's place.
    if _PYTEST_PLUGIN in sys.modules or _ON_LOOPBACK.fullmatch(str(document.values.get("auth-server-url"))):
        report.advise(
            place, f"{fault}, so only the reference PDP accepts this client; export it for Keycloak"
        )
    else:
        report.error(place, f"{fault}; export it first")


def _from_keystore(jwt: SignedJwt, client_id: str | None) -> AssertionKey:
    passwords = reveal(jwt.client_keystore_password), reveal(jwt.client_key_password)
    key = read_identity(read_bytes(jwt.client_keystore_file), *passwords, jwt.client_key_alias, client_id).key
    fitting = {name.upper(): name for name in algorithms_for(key.public_key())}
    algorithm = fitting.get(jwt.algorithm.upper()) if jwt.algorithm else next(iter(fitting.values()), None)
    if algorithm is None:
        usable = ", ".join(fitting.values()) or "no JWT"
        raise ValueError(f"its key does not fit 'algorithm'; it signs {usable}")
    # Keycloak names a client's key by this digest.
    der = key.public_key().public_bytes(Encoding.DER, PublicFormat.SubjectPublicKeyInfo)
    key_id = base64.urlsafe_b64encode(hashlib.sha256(der).digest()).rstrip(b"=").decode()
    lifespan = jwt.token_timeout or jwt.token_expiration or _DEFAULT_LIFESPAN
    return AssertionKey(key, algorithm, key_id, lifespan)
