"""Each check of a token, alone. The path needs only a valid token, so no later check can hide a gap."""

import hashlib
import hmac
import uuid

import pytest
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat
from jwt.algorithms import ECAlgorithm

from tests.support.fake_keycloak import rule
from tests.support.signing import ABSENT, SigningKeycloak, encoded, jwk, private_key, sign
from tests.support.sites import Wsgi

TOKEN_LIMIT = 64 * 1024
LEEWAY = 5


@pytest.fixture
def server():
    return SigningKeycloak()


def site_for(server, **keys):
    return Wsgi(server.config(rule("/*", GET={"scopes_enforcement_mode": "DISABLED"}), **keys), server)


@pytest.fixture
def site(server):
    return site_for(server)


def assert_invalid(answer):
    assert (answer.status, answer.challenge) == (401, 'Bearer realm="shop", error="invalid_token"')


def test_a_good_token_gives_the_handler_its_subject_and_claims(server, site):
    assert site.get("/", server.sign(sub="u-1", team="blue")).status == 200
    assert site.context.subject == "u-1"
    assert site.context.claims == server.claims(sub="u-1", team="blue")


@pytest.mark.parametrize(
    "algorithm", ["RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "ES512", "EdDSA"]
)
def test_every_asymmetric_algorithm_is_verified(server, site, algorithm):
    server.keys = [jwk("first", algorithm)]
    token = server.sign(algorithm=algorithm)
    assert site.get("/", token).status == 200
    header, _, signature = token.split(".")
    assert_invalid(site.get("/", f"{header}.{encoded(server.claims(sub='admin'))}.{signature}"))


DAMAGE = {
    "the spare bits of the signature": lambda token: token[:-1] + chr(ord(token[-1]) + 1),
    "one part": lambda token: token.split(".")[1],
    "two parts": lambda token: token.rpartition(".")[0],
    "no signature": lambda token: token.rpartition(".")[0] + ".",
    "four parts": lambda token: token + ".AAAA",
    "five parts, as when encrypted": lambda token: token + ".AAAA.AAAA",
    "text before": lambda token: "x " + token,
    "text after": lambda token: token + " x",
    "padding": lambda token: token + "==",
    "a letter that base64 skips": lambda token: token[:-4] + "\xe9" + token[-4:],
    "a signature of impossible length": lambda token: token.rpartition(".")[0] + ".AAAAA",
    "a short signature": lambda token: token[:-6],
    "a signature of zeros": lambda token: f"{token.rpartition('.')[0]}.{encoded(bytes(64))}",
    "sent twice": lambda token: f"{token},Bearer {token}",
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_token_is_refused_even_after_the_whole_one_passed(server, site, damage):
    token = server.sign()
    assert site.get("/", token).status == 200
    assert_invalid(site.get("/", DAMAGE[damage](token)))


NOT_OBJECTS = {"text": b"{", "list": b"[]", "null": b"null", "binary": b"\xff\xfe", "deep": b"[" * 20_000}


@pytest.mark.parametrize("part", NOT_OBJECTS)
def test_header_and_payload_must_be_json_objects(server, site, part):
    _, _, rest = server.sign().partition(".")
    assert_invalid(site.get("/", f"{encoded(NOT_OBJECTS[part])}.{rest}"))
    assert_invalid(site.get("/", server.sign(payload=NOT_OBJECTS[part])))


@pytest.mark.parametrize(
    "header",
    [
        *({"alg": name} for name in (ABSENT, None, "none", "None", "HS256", "HS512", "es256", ["ES256"], {})),
        *({"kid": key_id} for key_id in (7, ["first"], {})),
        {"crit": ["exp"]},
    ],
)
def test_a_header_that_cannot_be_verified_is_refused_without_a_call(server, site, header):
    assert_invalid(site.get("/", server.sign(header=header)))
    assert server.calls == []


@pytest.mark.parametrize("stated", [False, True])
def test_the_public_key_is_no_shared_secret(server, stated):
    server.keys = [jwk("first", "RS256", alg=ABSENT)]
    public_key = private_key("RS256", "first").public_key()
    pem = public_key.public_bytes(Encoding.PEM, PublicFormat.SubjectPublicKeyInfo)
    site = site_for(server, **({"realm_public_key": pem.decode()} if stated else {}))
    signed = f"{encoded({'alg': 'HS256', 'kid': 'first'})}.{encoded(server.claims())}"
    assert_invalid(site.get("/", f"{signed}.{encoded(hmac.digest(pem, signed.encode(), hashlib.sha256))}"))
    assert site.get("/", server.sign(algorithm="RS256")).status == 200


def test_a_key_that_the_token_brings_or_points_to_is_not_used(server, site):
    header = {"kid": "first", "jwk": jwk("stranger"), "jku": "http://localhost:8080/elsewhere"}
    assert_invalid(site.get("/", server.sign(key="stranger", header=header)))
    assert server.made("other") == []


@pytest.mark.parametrize(
    "issuer",
    [
        ABSENT,
        "",
        "http://localhost:8080/realms/other",
        "http://localhost:8080/realms/shop2",
        "http://localhost:8080/realms/sho",
        "http://localhost:8080/realms/SHOP",
        "https://localhost:8080/realms/shop",
        ["http://localhost:8080/realms/shop"],
    ],
)
def test_the_issuer_must_be_the_realm(server, site, issuer):
    assert_invalid(site.get("/", server.sign(iss=issuer)))


def test_stated_issuers_replace_the_discovered_one(server):
    stated = ["https://a.test/realms/shop", "https://b.test/realms/shop"]
    site = site_for(server, issuer=stated)
    assert [site.get("/", server.sign(iss=issuer)).status for issuer in stated] == [200, 200]
    assert_invalid(site.get("/", server.sign()))


@pytest.mark.parametrize("kind", ["Refresh", "Offline", "ID", "Logout", "DPoP", "", ABSENT, ["Bearer"]])
def test_only_an_access_token_is_a_bearer_token(server, site, kind):
    assert_invalid(site.get("/", server.sign(typ=kind)))


@pytest.mark.parametrize("binding", [{"jkt": "thumbprint"}, {"x5t#S256": "thumbprint"}, {}])
def test_a_token_that_is_bound_to_a_key_is_refused(server, site, binding):
    assert_invalid(site.get("/", server.sign(cnf=binding)))


@pytest.mark.parametrize(
    ("claim", "offset", "status"),
    [
        ("exp", 1, 200),
        ("exp", 1 - LEEWAY, 200),
        ("exp", -LEEWAY, 401),
        ("nbf", LEEWAY, 200),
        ("nbf", LEEWAY + 1, 401),
        ("iat", LEEWAY, 200),
        ("iat", LEEWAY + 1, 401),
    ],
)
def test_times_are_checked_with_a_little_leeway(server, site, claim, offset, status):
    assert site.get("/", server.sign(**{claim: server.now() + offset})).status == status


@pytest.mark.parametrize(("skew", "statuses"), [(0, [401] * 3), (5, [401] * 3), (10, [200] * 3)])
def test_the_leeway_can_be_set(server, skew, statuses):
    site = Wsgi(
        server.config(rule("/*", GET={"scopes_enforcement_mode": "DISABLED"}), clock_skew_seconds=skew),
        server,
    )
    times = {"iat": server.now() + 8, "nbf": server.now() + 8, "exp": server.now() - 8}
    assert [site.get("/", server.sign(**{claim: time})).status for claim, time in times.items()] == statuses


@pytest.mark.parametrize(("kind", "hint"), [("Bearer", "signature algorithm"), ("Refresh", "refresh token")])
def test_a_token_with_a_shared_secret_is_told_the_real_cause(server, site, kind, hint):
    token = sign({"alg": "HS256", "kid": "first"}, server.claims(typ=kind), "HS256", b"k" * 32)
    assert hint in site.get("/", token).problem["detail"]


def test_only_the_expiry_time_is_required(server, site):
    assert site.get("/", server.sign(iat=ABSENT, nbf=ABSENT, sub=ABSENT)).status == 200
    assert_invalid(site.get("/", server.sign(exp=ABSENT)))


@pytest.mark.parametrize("claim", ["exp", "nbf", "iat"])
def test_a_time_must_be_a_finite_number(server, site, claim):
    for value in (None, True, "4102444800", [1], float("nan"), float("inf"), float("-inf"), 10**400):
        assert_invalid(site.get("/", server.sign(**{claim: value})))


def test_a_token_that_passed_is_refused_once_it_expires(server, site):
    token = server.sign(exp=server.now() + 60)
    assert site.get("/", token).status == 200
    server.advance(60 + LEEWAY - 1)
    assert site.get("/", token).status == 200
    server.advance(1)
    assert_invalid(site.get("/", token))


def test_a_signature_is_checked_once_for_many_requests(server, site, monkeypatch):
    checks, verify = [], ECAlgorithm.verify
    monkeypatch.setattr(ECAlgorithm, "verify", lambda *arguments: checks.append(1) or verify(*arguments))
    token = server.sign(exp=server.now() + 10**6)
    assert [site.get(mount, token, mount=mount).status for mount in ("/a", "/b", "/c")] == [200] * 3
    server.advance(24 * 3600)
    assert site.get("/", server.sign(header={"kid": "unknown"})).status == 401  # Fetches the same keys again.
    assert site.get("/d", token, mount="/d").status == 200
    assert len(checks) == 1


@pytest.mark.parametrize(
    ("audience", "is_ours"),
    [
        ("api", True),
        (["account", "api"], True),
        (ABSENT, False),
        ("account", False),
        ("api-2", False),
        (["account"], False),
        ({"api": 1}, False),
        (7, False),
    ],
)
def test_the_audience_matters_only_when_it_is_to_be_verified(server, site, audience, is_ours):
    token = server.sign(aud=audience, azp="api")
    assert site.get("/", token).status == 200
    assert site_for(server, verify_token_audience=True).get("/", token).status == (200 if is_ours else 401)


@pytest.mark.parametrize(
    "claims",
    [
        {"sub": 7},
        {"authorization": "all"},
        {"authorization": ["all"]},
        *(
            {"authorization": {"permissions": permissions}}
            for permissions in (
                "all",
                {"rsid": "x"},
                ["x"],
                [{"rsid": 7}],
                [{"rsid": "x", "scopes": "view"}],
                [{"rsid": "x", "scopes": [7]}],
                [{"rsid": "x", "claims": ["a"]}],
                [{"rsid": "x", "claims": {"a": "b"}}],
            )
        ),
    ],
)
def test_a_malformed_subject_or_permission_is_refused(server, site, claims):
    assert_invalid(site.get("/", server.sign(**claims)))


def test_a_token_may_be_long_up_to_the_limit(server, site):
    assert site.get("/", server.sign(roles="r" * (TOKEN_LIMIT * 2 // 3))).status == 200
    assert site.get("/", "a" * TOKEN_LIMIT).status == 401
    assert site.get("/", "a" * (TOKEN_LIMIT + 1)).status == 431


@pytest.mark.parametrize(
    ("allowed", "status"),
    [
        (["https://a.test"], 200),
        ("https://a.test", 200),
        (["*"], 200),
        ("https://a.test.x", 403),
        (ABSENT, 403),
    ],
)
def test_the_token_says_which_origins_may_use_it(server, allowed, status):
    token = server.sign(**{"allowed-origins": allowed})
    answer = site_for(server, enable_cors=True).get("/", token, headers={"Origin": "https://a.test"})
    assert answer.status == status


@pytest.mark.parametrize(
    ("permissions", "client"), [([], "the user signed in to"), ([{"rsid": "a"}], "this application's client")]
)
def test_the_log_says_whose_web_origins_lack_the_origin(server, caplog, permissions, client):
    caplog.set_level("INFO", "pep_middleware")
    token = server.holding(*permissions)
    assert (
        site_for(server, enable_cors=True).get("/", token, headers={"Origin": "https://a.test"}).status == 403
    )
    assert client in caplog.text


@pytest.mark.parametrize(
    ("header", "status"),
    [("bearer {}", 200), ("BEARER  {} ", 200), ("Basic {}", 401), ("{}", 401), ("DPoP {}", 401)],
)
def test_only_the_bearer_scheme_brings_a_token(server, site, header, status):
    assert site.get("/", headers={"Authorization": header.format(server.sign())}).status == status


def test_an_authorization_claim_without_permissions_holds_none(server, site):
    assert site.get("/", server.sign(authorization={"other": str(uuid.uuid4())})).status == 200
    assert site.context.permissions == ()
