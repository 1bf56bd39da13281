"""Key stores as Java's own `keytool` writes them, which is how users come by theirs."""

from tests.conformance.tools import run_tool
from tests.table.environment import STORE_PASSWORD

TRUSTSTORES = {"trust.p12": "PKCS12", "trust.jks": "JKS", "trust-pkcs12.jks": "PKCS12"}


def write_key_stores(environment):
    authority = environment.certificates.certificate("authority")
    for file, kind in TRUSTSTORES.items():
        store = f"-keystore {file} -storetype {kind} -storepass {STORE_PASSWORD}"
        _keytool(environment, f"-importcert -alias authority {store} -file", authority)
    source = f"-srckeystore client.p12 -srcstoretype PKCS12 -srcstorepass {STORE_PASSWORD}"
    destination = f"-destkeystore client.jks -deststoretype JKS -deststorepass {STORE_PASSWORD}"
    _keytool(environment, f"-importkeystore {source} {destination}")


def _keytool(environment, words, *more):
    run_tool("keytool", *words.split(), *more, "-noprompt", cwd=environment.folder)
