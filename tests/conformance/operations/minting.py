"""Ever-new tokens that Keycloak accepts, faster than it would issue them: the realm signs with our key."""

import itertools
import uuid

import jwt
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import rsa

_PADDING = "x" * 4000  # So that the cache of tokens is full within the first minutes.


class Mint:
    def __init__(self, realm):
        self._realm = realm
        self._rotations = enumerate(itertools.cycle(["RS256", "PS256", "RS512"]), 1000)
        self.rotate()

    def rotate(self):
        priority, algorithm = next(self._rotations)
        key = rsa.generate_private_key(65537, 2048)
        pem = key.private_bytes(
            serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        )
        key_id = self._realm.add_key("rsa", algorithm, priority, privateKey=pem.decode())
        self._signing = key, algorithm, {"kid": key_id}

    def like(self, token):
        """A function that returns a new token of the same session each time."""
        claims = jwt.decode(token, options={"verify_signature": False})
        kind = claims["jti"][:-36]  # Keycloak reads the kind of token from what comes before the UUID.

        def mint():
            changes = {"jti": f"{kind}{uuid.uuid4()}", "exp": claims["exp"] + 86_400, "padding": _PADDING}
            return jwt.encode(claims | changes, *self._signing)

        return mint
