"""Config text. The input is a file, which is loaded over a valid config.

- Reading and loading raise only `ConfigError`, which can be printed and does not show the secret.
- What is plain JSON reads as `json` reads it.
"""

import json
import os
import tempfile
from unittest import mock

from pep_middleware import ConfigError
from pep_middleware.config import reading
from pep_middleware.config.credentials import tls
from pep_middleware.config.loading import load
from tests.fuzz.catalog import repeating
from tests.support.configs import CONNECTION, SECRET, key_store
from tests.support.paths import ROOT

_FILE = "/keycloak.json"
_VARIABLES = {"KEYCLOAK_SECRET": SECRET, "DIRECTORY_URL": "http://127.0.0.1"}
_KEY_STORE = key_store("client.pem").read_bytes()

SEEDS = [
    *(sample.read_bytes() for sample in sorted((ROOT / "config-samples").glob("*.json"))),
    b'\xef\xbb\xbf// A\r\n{"realm": "${env.A:b}", /* , */ "paths": [{"path": "/{a}/*",},],}',
    '{"realm": "caf\u00e9", "realm": 1}'.encode("utf-16"),
    b'{"realm": "caf\xe9", "proxy-url": "http://a:b@[::1]:1", "cors-max-age": "1", "issuer": ["a"]}',
    b'{"truststore": "k", "client-keystore": "k", "credentials": {"jwt": {"client-keystore-file": "k"}}}',
    b'{"shared-cache": {"url": "rediss://a:b@localhost:1/0?db=1"}, "backchannel-logout-path": "/out"}',
    b'{"paths": [{"path": "/{id}", "attributes": {"context": "c", "prefix": "a", "records": "/r",'
    b'"subject": {"path-parameter": "id"}, "operations": {"POST": "read"}}}], "attribute-authorization":'
    b'{"rule-list": [{"select-rule-list-when": {"context-requirement": "c", "claim-requirement":'
    b'{"name": "n", "value": true}}, "rule": [{"access-operation": ["read", "delete"], "attribute": "a.b.*",'
    b'"decision": "deny"}, {"access-operation": "read", "attribute": ["a.b", "c"], "decision": "allow"}]}]}}',
]
WORDS = [
    *("null", "true", "[]", "{}", '""', "NaN", "1e999", "-1", "\\ud800", "\\u0000", "\\n", "/*", "*/", "//"),
    *(
        "${env.",
        "${env.KEYCLOAK_SECRET}",
        "[key]",
        "classpath:",
        "xn--",
        "[::1]",
        "%",
        "@",
        "\u2100",
        "unix://",
    ),
    *("?protocol=", "?ssl_cert_reqs=", "?retry=", "?retry_on_error=", "?socket_timeout=", "?password="),
]
LONG = {
    "comment openings": repeating("", "/* ", ""),
    "quotes": repeating("", '"\\', ""),
    "commas and spaces": repeating("[", ",", "", " ", ""),
    "nesting": repeating("", "[", ""),
    "variable openings": repeating('{"realm": "', "${env.a:", '"}'),
    "other variables": repeating('{"realm": "', "${a", '"}'),
    "realms in the URL": repeating('{"auth-server-url": "http://a', "/realms/a/b", '"}'),
    "angle brackets in a path": repeating('{"paths": [{"path": "/', "<", '"}]}'),
    "one path many times": repeating('{"paths": [', '{"path": "/a"},', "]}"),
    "repeated keys": repeating("{", '"realm": 1,', "}"),
    "wrong values": repeating('{"issuer": [', "[],", "]}"),
}


def check(data):
    def open_a_copy(name, mode):
        # A fuzzed config may name any file, and must not reach the real ones.
        if name not in (_FILE, "/k"):
            raise FileNotFoundError
        file = tempfile.TemporaryFile()  # noqa: SIM115
        file.write(data if name == _FILE else _KEY_STORE)
        file.seek(0)
        return file

    with (
        mock.patch.object(reading, "open", open_a_copy, create=True),
        mock.patch.object(os, "environ", _environment()),
        mock.patch.object(tls.httpx, "create_ssl_context", _quick_context),
    ):
        try:
            _check_reading(data)
            said, is_loaded = "".join(map(str, load([CONNECTION, _FILE], {}).warnings)), True
        except ConfigError as error:
            said, is_loaded = str(error), False
    # Paths and names are shown, whichever variable they come from.
    assert SECRET not in said or data.count(b"SECRET") > data.count(b'"secret"'), "the secret is shown"
    said.encode()
    return is_loaded


def _check_reading(data):
    document = reading.read_json(_FILE, problems=[])
    try:
        plain = json.loads(data.decode())
    except ValueError:
        return
    assert json.dumps(document) == json.dumps(plain), "plain JSON is read differently"


def _environment():
    """Holds nothing of the real one, but encodes names as it does."""
    real = os.environ
    own = type(real)({}, real.encodekey, real.decodekey, real.encodevalue, real.decodevalue)
    own._data.update({real.encodekey(name): real.encodevalue(value) for name, value in _VARIABLES.items()})
    return own


def _quick_context():
    return tls.ssl.SSLContext(tls.ssl.PROTOCOL_TLS_CLIENT)  # Without the CA bundle, which is slow to read.
