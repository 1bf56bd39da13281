"""The reference PDP and real Keycloak get the same random realms and questions, and must agree on all."""

import os
from collections import Counter

from tests.conformance.pdp.random_steps import Script
from tests.conformance.pdp.sides import both_sides, outcome
from tests.support.random_realm import random_realm

REALMS = 50 if os.environ.get("CONFORMANCE_FULL") == "1" else 4
FIRST_SEED = int(os.environ.get("CONFORMANCE_SEED", "0"))
QUESTIONS_PER_REALM = 250
QUESTIONS_PER_CHANGE = 12


def differences(keycloak, seed, statuses):
    realm = random_realm(seed)
    script = Script(seed, realm)
    with both_sides(keycloak, realm) as sides:

        def compare(description, step, read=outcome):
            real, reference = (read(step(side)) for side in sides)
            if real != reference:
                yield f"seed {seed}: {description}\n  Keycloak: {real}\n  PDP:      {reference}"
            return real

        for sign_in in script.sign_ins():
            yield from compare(*sign_in)
        for number in range(QUESTIONS_PER_REALM):
            if number % QUESTIONS_PER_CHANGE == QUESTIONS_PER_CHANGE - 1:
                yield from compare(*script.change(), read=tuple)
            status, *_ = yield from compare(*script.question())
            statuses[status] += 1


def test_both_servers_give_the_same_answers(keycloak, capsys):
    statuses = Counter()
    seeds = range(FIRST_SEED, FIRST_SEED + REALMS)
    found = [difference for seed in seeds for difference in differences(keycloak, seed, statuses)]
    with capsys.disabled():
        print(f"\n{REALMS} realms, {statuses.total()} questions, {len(found)} differences")
        print(f"Keycloak's statuses: {dict(sorted(statuses.items()))}")

    assert not found, "\n".join(found[:10])
    assert statuses.total() == REALMS * QUESTIONS_PER_REALM
    assert min(statuses[200], statuses[403]) >= statuses.total() / 4
