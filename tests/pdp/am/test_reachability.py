"""Random shares, withdrawals and expiries, against plain reachability from the owner."""

import random
from collections import Counter

from tests.pdp.am.clinic import PEOPLE, RECORDS, SERVER, Am, expiring, only_through

OWNER, *OTHERS = PEOPLE
SCOPES = ("view", "comment")
CLIENTS = ("client1", "client2")


class Model:
    def __init__(self):
        self.scopes = {}  # By giver and recipient, as the terms are.
        self.terms = {}

    def given_by(self, giver):
        return {to: scopes for (by, to), scopes in self.scopes.items() if by == giver}

    def set(self, giver, recipient, scopes):
        self.scopes[giver, recipient] = scopes
        if not scopes:
            del self.scopes[giver, recipient]
            self.terms.pop((giver, recipient), None)

    def held(self, name, now, client=None):
        def is_open(edge):
            end, only = self.terms.get(edge, (float("inf"), None))
            return now < end and (None in (only, client) or only == client)

        def holders(scope):
            found = {OWNER}
            for _ in PEOPLE:
                found |= {e[1] for e, s in self.scopes.items() if e[0] in found and scope in s and is_open(e)}
            return found

        return {scope for scope in SCOPES if name in holders(scope)}


def step(rng, pdp, am, model, seen):
    move = (
        rng.choices(("share", "withdraw", "restrict", "wait"), (9, 3, 2, 2))[0] if model.scopes else "share"
    )
    if move == "wait":
        pdp.advance(1000)
        return
    if move == "restrict":
        edge = rng.choice(list(model.scopes))
        # Half-way between two waits, so that the time which the test takes is of no account.
        end, only = int(pdp.now()) + rng.choice((500, 1500, 9500)), rng.choice((None, *CLIENTS))
        condition = expiring(end)
        condition["conditions"] += [only_through(only)] if only else []
        am.restrict(edge[0], RECORDS, edge[1], condition=condition).raise_for_status()
        model.terms[edge] = end, only
        return
    if move == "share":
        holders = [name for name in PEOPLE if model.held(name, pdp.now())]
        giver, recipient = rng.choice(holders if rng.random() < 0.85 else PEOPLE), rng.choice(OTHERS)
        scopes = set(rng.sample(SCOPES, rng.randint(1, 2)))
    else:
        (giver, recipient), scopes = rng.choice(list(model.scopes)), set()
    wanted = {to: " ".join(sorted(s)) for to, s in (model.given_by(giver) | {recipient: scopes}).items() if s}
    answer = am.share(giver, RECORDS, **wanted) if wanted else am.policy(giver, "DELETE", RECORDS)
    if scopes - model.scopes.get((giver, recipient), set()) <= model.held(giver, pdp.now()):
        answer.raise_for_status()
        model.set(giver, recipient, scopes)
    else:
        assert answer.status_code == 403
        seen["refused"] += 1


def test_a_scope_counts_exactly_while_a_chain_leads_to_it(clinic):
    seen = Counter()
    for seed in range(4):
        rng, model = random.Random(seed), Model()
        clinic.reset()
        am = Am(transport=clinic.transport)
        for _ in range(75):
            step(rng, clinic, am, model, seen)
            for name in OTHERS:
                client = rng.choice(CLIENTS)
                # By id, the permissions decide. With nothing named, the shares themselves do.
                asked = rng.choice(([RECORDS], []))
                granted = clinic.evaluate(name, *asked, client=client, audience=SERVER).permissions
                expected = model.held(name, clinic.now(), client)
                assert [p.scopes for p in granted] == ([expected] if expected else []), (seed, name)
                offered = {s for (_, to), scopes in model.scopes.items() if to == name for s in scopes}
                seen["inactive"] += offered != expected
                seen["delegated"] += bool(expected - model.scopes.get((OWNER, name), set()))
                seen["cycle"] += any((to, name) in model.scopes for to in model.given_by(name) if to != name)
    assert all(seen[case] > 20 for case in ("refused", "inactive", "delegated", "cycle")), seen
