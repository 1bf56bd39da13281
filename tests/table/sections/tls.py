"""Reaching the server over HTTPS. The stores are written by `tests.conformance.key_stores`."""

from tests.table.answers import ADMITTED, DENIED, UNAVAILABLE, admitted, java_throws
from tests.table.callers import ALICE, CAROL
from tests.table.environment import STORE_PASSWORD
from tests.table.model import REPORTS, Row, Site, adapter, flat

PEM = {"truststore": "<certificates>/authority.crt"}


def over_https(name, settings, *, server="<https>", client="api"):
    config = adapter({"paths": [REPORTS]}, {"ssl-required": "all", **settings}, server=server, client=client)
    # The Java library leaves TLS to its HTTP client, and the default one distrusts our authority.
    return Site(
        name, config, signs_in_at=server, needs=frozenset({"https"}), java=java_throws("adapter-keys")
    )


def trusting(file):
    return {"truststore": file, "truststore-password": STORE_PASSWORD}


def showing(file):
    return PEM | {
        "client-keystore": file,
        "client-keystore-password": STORE_PASSWORD,
        "client-key-password": STORE_PASSWORD,
    }


CONNECTS = [
    over_https("pem-truststore", PEM),
    over_https("pkcs12-truststore", trusting("trust.p12")),
    over_https("jks-truststore", trusting("trust.jks")),
    over_https("pkcs12-named-jks", trusting("classpath:trust-pkcs12.jks")),
    over_https("trust-manager-off", {"disable-trust-manager": True}),
    over_https("any-hostname", PEM | {"allow-any-hostname": True}, server="<https-by-address>"),
    over_https("pkcs12-client-certificate", showing("client.p12"), client="by-certificate"),
    over_https("jks-client-certificate", showing("client.jks"), client="by-certificate"),
]
DOES_NOT_CONNECT = [
    over_https("no-truststore", {}),
    over_https("foreign-truststore", {"truststore": "<certificates>/client.crt"}),
    over_https("wrong-hostname", PEM, server="<https-by-address>"),
    over_https("any-hostname-untrusted", {"allow-any-hostname": True}),
    over_https("no-client-certificate", PEM, client="by-certificate"),
]
JKS_CREDENTIALS = {
    "client-keystore-file": "<folder>/client.jks",
    "client-keystore-password": STORE_PASSWORD,
    "client-key-password": STORE_PASSWORD,
    "client-key-alias": "client",
}
by_jks = Site(
    "by-jks",
    flat({"paths": [REPORTS], "credentials": {"jwt": JKS_CREDENTIALS}}, client="by-jwt"),
    needs=frozenset({"keytool"}),
)

ENTRIES = [
    *(Row(f"{site.name} connects", site, "GET /reports", ALICE, admitted("Report")) for site in CONNECTS),
    *(Row(f"{site.name} does not", site, "GET /reports", ALICE, UNAVAILABLE) for site in DOES_NOT_CONNECT),
    Row("a denial over HTTPS", CONNECTS[0], "GET /reports", CAROL, DENIED),
    Row("a signed-JWT login from a JKS store", by_jks, "GET /reports", ALICE, ADMITTED),
]
