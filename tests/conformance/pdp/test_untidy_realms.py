"""The reference PDP and real Keycloak import the same untidy realms, and must agree on all that follows."""

import os
import random
import warnings
from collections import Counter

import httpx

from pep_middleware import ConfigError
from pep_middleware.cli.lint.realm import realm_problems
from pep_middleware.pdp import ReferencePDP
from tests.conformance.keycloak_server import SCRIPTS
from tests.conformance.pdp.imports import NEWCOMER, add_newcomer, compare
from tests.conformance.pdp.sides import sides_of
from tests.conformance.pdp.untidy_realm import untidy_realm
from tests.support.random_realm import SECRET, USERS

REALMS = 60 if os.environ.get("CONFORMANCE_FULL") == "1" else 8
FIRST_SEED = int(os.environ.get("CONFORMANCE_SEED", "0"))


def load(realm):
    """Return the PDP, or else why it says that Keycloak would refuse the realm."""
    with warnings.catch_warnings(record=True, action="always"):
        try:
            pdp = ReferencePDP(realm, scripts=SCRIPTS)
        except ConfigError as error:
            return str(error)
    return next((str(each) for each in realm_problems(pdp) if "refuses" in each.message), pdp)


def logins(seed, realm):
    """Each client's service account, and each user at some client."""
    rng, secret = random.Random(seed), {"client_secret": SECRET}
    for client_id in ("api", "second", "batch", "web", "mobile"):
        yield {"grant_type": "client_credentials", "client_id": client_id, **secret}
    pairs = [(name, rng.choice(["api", "api", "web", "mobile"])) for name in USERS]
    if not realm.get("verifyEmail"):  # `add_user` does not make its user verify an address.
        pairs += [(NEWCOMER, client_id) for client_id in ("api", "web", "mobile", "admin-cli")]
    for name, client_id in pairs:
        scope = {"scope": "billing"} if rng.random() < 0.2 else {}
        form = {"client_id": client_id, "username": name, "password": name, **secret, **scope}
        yield {"grant_type": "password", **form}


def differences(keycloak, seed, tally):
    realm, _ = untidy_realm(seed)
    pdp = load(realm)
    try:
        keycloak.import_realm(realm)
    except httpx.HTTPStatusError as error:
        tally["realm", "refused"] += 1
        if not isinstance(pdp, str):
            yield f"only Keycloak refuses it: {error}"
        return
    tally["realm", "imported"] += 1
    if isinstance(pdp, str):
        keycloak.delete_realm(realm["realm"])
        yield f"only the PDP refuses it: {pdp}"
        return
    resources = [
        each["name"] for each in pdp.resource_server("api").export()["resources"] if "owner" not in each
    ]
    with sides_of(keycloak, pdp) as sides:
        add_newcomer(keycloak, pdp)
        yield from compare(sides, logins(seed, realm), "api", resources, tally)


def test_both_servers_make_the_same_of_an_untidy_realm(keycloak, capsys):
    tally = Counter()
    found = [
        f"seed {seed} ({', '.join(untidy_realm(seed)[1])}): {difference}"
        for seed in range(FIRST_SEED, FIRST_SEED + REALMS)
        for difference in differences(keycloak, seed, tally)
    ]
    with capsys.disabled():
        print(
            f"\n{REALMS} untidy realms, {len(found)} differences. Keycloak's answers: {sorted(tally.items())}"
        )

    assert not found, "\n".join(found[:10])
    assert tally["realm", "imported"] >= REALMS * 0.7
    assert min(tally["question", 200], tally["question", 403]) >= 15 * tally["realm", "imported"]
