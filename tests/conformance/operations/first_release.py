"""Logouts in Redis, as the first release stored them. It shares no code with the product."""

import hmac
import json
import os
import time

from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF


class FirstRelease:
    def __init__(self, redis, config):
        self._redis = redis
        purpose = json.dumps(["pep-middleware", "v1", config["realm"], config["resource"]]).encode()
        keys = HKDF(SHA256(), 64, None, purpose).derive(config["credentials"]["secret"].encode())
        self._key = keys[32:]
        prefix = "pep-middleware:v1:" + hmac.new(keys[:32], b"null", "sha256").hexdigest()[:16]
        self.stream = f"{prefix}:logouts"
        self._since = f"{prefix}:since"

    def start(self):
        self._redis.set(self._since, self._encrypt(self._since, time.time()), nx=True)

    def store_logouts(self, session_ids):
        pipeline = self._redis.pipeline(transaction=False)
        for session_id in session_ids:
            entry = self._encrypt(self.stream, ["sid", session_id, int(time.time())])
            pipeline.xadd(self.stream, {"logout": entry}, minid=int((time.time() - 7200) * 1000))
        pipeline.expire(self.stream, 7200).execute()

    def logouts(self):
        entries = [fields for _, fields in self._redis.xrange(self.stream) if b"logout" in fields]
        return [self._decrypt(self.stream, fields[b"logout"]) for fields in entries]

    def changes(self):
        """How many resource changes the later releases have added."""
        return sum(b"change" in fields for _, fields in self._redis.xrange(self.stream))

    def since(self):
        """The worker introspects older tokens, and drops its caches when this changes."""
        return self._decrypt(self._since, self._redis.get(self._since))

    def _encrypt(self, name, value):
        salt = os.urandom(16)
        return salt + self._cipher(salt).encrypt(bytes(12), json.dumps(value).encode(), name.encode())

    def _decrypt(self, name, value):
        return json.loads(self._cipher(value[:16]).decrypt(bytes(12), value[16:], name.encode()))

    def _cipher(self, salt):
        return AESGCM(hmac.digest(self._key, salt, "sha256"))
