"""On generated realms, the enforcer gives the same answers with and without `policy-sync`."""

import os
import random
from collections import Counter, defaultdict

import httpx
import pytest

from tests.conformance.policy_sync.questions import any_question, rules_and_paths, sign_in_callers
from tests.conformance.policy_sync.realms import (
    DELETED_ROLE,
    RENAMED_ROLE,
    SERVICES,
    USERS_CLIENTS,
    syncable_realm,
)
from tests.conformance.policy_sync.rights import Rights
from tests.conformance.policy_sync.sites import SYNC, Remembering, Site
from tests.support.random_realm import SECRET

IS_FULL = os.environ.get("CONFORMANCE_FULL") == "1"
REALMS, QUESTIONS_PER_REALM = (16, 640) if IS_FULL else (2, 400)
FIRST_SEED = int(os.environ.get("CONFORMANCE_SEED", "0"))
FULL_RIGHTS = "+ view-clients"


class Tally:
    """Only a request that needs the policies counts as a question. The others are compared all the same."""

    def __init__(self):
        self.questions, self.requests = 0, 0
        self.differences = []
        self.local = defaultdict(Counter)
        self.local_callers = Counter()
        self.calls = Counter()

    def report(self, release):
        yield f"\nKeycloak {release}: {REALMS} realms, {self.questions} questions in {self.requests} requests"
        for rights, statuses in self.local.items():
            share = statuses.total() / self.questions
            wrong = sum(each == rights for each, _ in self.differences)
            yield (
                f"{rights:20} {wrong:4} differences, {share:6.1%} local "
                f"({statuses[200]} admitted, {statuses[403]} refused)"
            )


def compare(keycloak, seed, tally):
    rng, transport = random.Random(seed), Remembering()
    realm = syncable_realm(seed, keycloak.admin("GET", "master/client-scopes").json())

    def admin(method, path, **options):
        return keycloak.admin(method, realm["realm"] + path, **options)

    rules, paths = rules_and_paths(rng, realm)
    config = {"realm": realm["realm"], "auth-server-url": keycloak.url, "resource": "api", "paths": rules}
    # With no grant of Keycloak's remembered, an answer that needs no call is a local one.
    config |= {"credentials": {"secret": SECRET}, "decision-cache": {"lifespan": 0}}
    keycloak.import_realm(realm)
    try:
        with httpx.Client(base_url=keycloak.url, timeout=60, trust_env=False) as http:
            callers = sign_in_callers(rng, http, realm)
        # After the sign-ins, so that tokens still hold the old names.
        admin("DELETE", f"/roles/{DELETED_ROLE}")
        admin("PUT", f"/roles/{RENAMED_ROLE}", json={"name": "apprentice"})
        expected = ask_keycloak(Site(config, transport), lambda: any_question(rng, callers, paths))
        tally.questions += QUESTIONS_PER_REALM
        tally.requests += len(expected)
        synced = config | {"policy-sync": SYNC | ({"time-zone": keycloak.time_zone} if seed % 4 < 3 else {})}
        for rights in Rights(admin).each_set(has_fine_grained=keycloak.version >= (26, 2)):
            with Site(synced, transport) as site:
                ask_synced(site, expected, f"seed {seed}", rights, tally)
        tally.calls += transport.calls
    finally:
        transport.close()
        keycloak.delete_realm(realm["realm"])


def ask_keycloak(site, new_question):
    """By request, the answer without the sync, and whether it needed the policies."""
    expected, questions = {}, 0
    while questions < QUESTIONS_PER_REALM:
        if (question := new_question()) not in expected:
            answer, was_asked = site.ask(question)
            assert answer.status in (200, 403), (question, answer)
            needs_policies = was_asked and answer.reason in ("granted", "denied")
            expected[question] = answer, needs_policies
            questions += needs_policies
    return expected


def ask_synced(site, expected, place, rights, tally):
    local = tally.local[rights]
    for question, (theirs, needs_policies) in expected.items():
        ours, was_asked = site.ask(question)
        if ours != theirs:
            words = f"{place}, {rights}: {question}\n  without: {theirs}\n  with:    {ours}"
            tally.differences.append((rights, words))
        if needs_policies and not was_asked:
            local[ours.status] += 1
            tally.local_callers[question.caller.kind] += 1


@pytest.mark.every_keycloak
def test_the_answers_are_the_same_with_each_set_of_rights(keycloak, capsys):
    tally = Tally()
    for seed in range(FIRST_SEED, FIRST_SEED + REALMS):
        compare(keycloak, seed, tally)
    with capsys.disabled():
        print(*tally.report(keycloak.release), sep="\n")

    assert not tally.differences, "\n".join(words for _, words in tally.differences[:10])
    none, *others = tally.local.values()
    assert none.total() == 0
    assert all(statuses[200] and statuses[403] for statuses in others)
    # Keycloak 22 has no regex on pushed claims, so those policies are asked about.
    in_all, of_each = (0.4, 0.1) if keycloak.version >= (23,) else (0.3, 0.05)
    assert tally.local[FULL_RIGHTS].total() >= tally.questions * in_all
    assert min(tally.local[FULL_RIGHTS][status] for status in (200, 403)) >= tally.questions * of_each
    assert tally.local_callers.keys() == {*USERS_CLIENTS, *SERVICES, "own account", "RPT"}
    assert {"associatedPolicies", "dependentPolicies"} <= tally.calls.keys()
