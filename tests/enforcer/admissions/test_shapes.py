"""Whatever is cached or copied, a request gets the answer that lookups and the steps would give."""

import random

import pytest

from tests.support.decision_cache import never_caching
from tests.support.decisions import Decided
from tests.support.fake_keycloak import FakeKeycloak, rule

RULES = [
    *("/*", "/a", "/a/", "/a/*", "/a/{id}", "/a/{id}/b", "/a/{id}/*", "/a/7", "/a/7/*", "/{x}/b", "/b/{x}/"),
    *("/*.html", "/a/v*", "/v{n}/a", "/a/{id}.json", "/b/{x}{y}"),
]
# Keycloak's lookup can miss the other kinds.
URIS = ["/*", "/a", "/a/*", "/a/{id}", "/a/{id}/b", "/a/7", "/a/8/", "/a/7/*", "/a/7/b", "/{x}/b", "/*.html"]
SEGMENTS = ["a", "b", "c", "cc", "7", "07", "8", "v", "v1", "x.html", "7.json", "", "a;b", "c" * 300]


@pytest.mark.parametrize("seed", range(12))
def test_a_warm_copy_answers_as_cold_lookups_do(seed):
    chance, server = random.Random(seed), FakeKeycloak()
    for uri in chance.sample(URIS, 5):
        server.add(f"on {uri}", uri, to=chance.choice([["alice"], ["alice"], ["bob"]]))
    server.add("Named", to=["alice"])
    rules = [
        rule(path, chance.choice(["Named", None])) for path in chance.sample(RULES, 4 if seed % 3 else 0)
    ]
    copied = Decided(server, *rules, recheck_interval=0)
    looked_up = never_caching(Decided(server, *rules, recheck_interval=0))
    token = server.token("alice")
    for _ in range(120):
        weights = [10, 4, 1, 1, 4, *[1] * (len(SEGMENTS) - 5)]
        path = "/" + "/".join(chance.choices(SEGMENTS, weights, k=chance.randint(1, 3)))
        answers = []
        for site in (copied, looked_up):
            server.scheduler.is_on = site is copied
            decision = site.decide(path, token)
            answers.append((decision.reason, decision.resources))
        assert answers[0] == answers[1], path
    assert copied.components.sync.status().age == 0
