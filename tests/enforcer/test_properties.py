"""What must hold for any rules and resources. Each seed makes the same cases on every run.

Set PROPERTY_SEEDS for a longer search.
"""

import os
from random import Random

import pytest

from tests.enforcer.patterns import acceptable, random_path, random_patterns
from tests.support.decision_cache import never_caching, pipeline_runs
from tests.support.fake_keycloak import FakeKeycloak, public, rule
from tests.support.sites import Wsgi

SEEDS = range(int(os.environ.get("PROPERTY_SEEDS", "5")))
SCOPES = ["view", "edit"]


@pytest.mark.parametrize("seed", SEEDS)
def test_the_rule_that_applies_is_the_one_that_precedence_picks(server, seed):
    random, contested = Random(seed), 0
    for _ in range(8):
        patterns = random_patterns(random, 25)
        site = Wsgi(
            server.config(*map(public, random.sample(patterns, len(patterns))), lazy_load_paths=True), server
        )
        for _ in range(30):
            path = random_path(random, patterns)
            applied = site.context.decision.rule if site.get(path).status == 200 else None
            assert applied in (acceptable(patterns, path) or {None}), (patterns, path)
            contested += bool(acceptable(set(patterns) - {applied}, path))
    assert contested > 20


class RandomApp:
    """A server with random resources and grants, rules for them, and requests."""

    def __init__(self, seed):
        self.random = random = Random(seed)
        self.server = server = FakeKeycloak()
        self.uris = random_patterns(random, 10)
        paths = [random_path(random, self.uris) for _ in range(12)]
        self.uris += random.sample(paths, 3) + random.sample(self.uris, 1)
        for number, uri in enumerate(self.uris):
            grants = {scope: random.choice([["alice"], ["bob"], ["alice", "bob"]]) for scope in SCOPES}
            server.add(f"R{number}", uri, scopes=SCOPES, to=grants)
        patterns = sorted({*random_patterns(random, 4), *random.sample(self.uris, 3)})
        self.rules = [self._rule(pattern) for pattern in {p.rstrip("/") or "/": 0 for p in patterns}]
        self.rules = list({_shape(entry["path"]): entry for entry in self.rules}.values())
        self.mode = random.choice(["ENFORCING", "PERMISSIVE"])
        self.tokens = {None: None, "alice": server.token("alice"), "bob": server.token("bob")}
        self.tokens["alice's RPT"] = server.rpt("alice") if server.pdp.evaluate("alice").granted else None
        paths += [self._respelt(random_path(random, patterns)) for _ in range(6)]
        self.requests = [
            (random.choice(["GET", "POST"]), path, caller)
            for path in paths
            for caller in random.sample(list(self.tokens), 2)
        ]

    def _rule(self, pattern):
        random = self.random
        if random.random() < 0.2 and pattern != "/*":
            return public(pattern)
        name = f"R{random.randrange(len(self.uris) + 1)}" if random.random() < 0.4 else None
        mode = random.choice(["ENFORCING", "ENFORCING", "PERMISSIVE"])
        return rule(pattern, name, GET=["view"], POST=["edit"], enforcement_mode=mode)

    def _respelt(self, path):
        return self.random.choice([path, path, path + ";m", "/" + path])

    def site(self, rules, **keys):
        config = self.server.config(*rules, enforcement_mode=self.mode, **keys)
        refusals = []
        site = Wsgi(config, self.server, on_deny=lambda request, decision: refusals.append(decision))
        site.refusals = refusals
        return site

    def decisions(self, site):
        """In a new order each time, so that each request finds the caches in another state."""
        found = {}
        for method, path, caller in self.random.sample(self.requests, len(self.requests)):
            status = site.send(method, path, self.tokens[caller]).status
            decision = site.context.decision if status == 200 else site.refusals[-1]
            assert status in (200, 401, 403), decision
            guarded_by = sorted(decision.resources) if decision.reason in ("granted", "denied") else None
            found[method, path, caller] = status, guarded_by
        return found

    def __repr__(self):
        return f"{self.mode}, resources {self.uris}, rules {self.rules}"


def _shape(pattern):
    return "/".join("{}" if "{" in segment else segment for segment in pattern.split("/"))


def one_entry_for_each_method(rules):
    return [entry | {"methods": [method]} for entry in rules for method in entry.get("methods", ())] + [
        entry for entry in rules if "methods" not in entry
    ]


@pytest.mark.parametrize("seed", SEEDS)
def test_the_order_of_rules_changes_no_decision(seed):
    app = RandomApp(seed)
    keys = {"lazy_load_paths": seed % 2 == 0}
    expected = app.decisions(app.site(app.rules, **keys))
    assert len({status for status, _ in expected.values()}) > 1
    entries = one_entry_for_each_method(app.rules)
    for rules in (app.rules[::-1], app.random.sample(entries, len(entries))):
        assert app.decisions(app.site(rules, **keys)) == expected, app


@pytest.mark.parametrize("seed", SEEDS)
def test_the_state_of_the_caches_changes_no_decision(seed):
    app = RandomApp(100 + seed)
    rules = app.rules if seed % 3 else []
    expected = app.decisions(app.site(rules, path_cache={"lifespan": 0}, decision_cache={"lifespan": 0}))
    site = app.site(rules, path_cache={"lifespan": 10_000})
    for state, seconds in [("cold", 0), ("warm", 0), ("grants expired", 6), ("all expired", 11)]:
        app.server.advance(seconds)
        assert app.decisions(site) == expected, (state, app)
    tiny = app.site(rules, path_cache={"max-entries": 1, "lifespan": -1}, decision_cache={"max-entries": 1})
    assert app.decisions(tiny) == expected, ("tiny", app)


@pytest.mark.parametrize("seed", SEEDS)
def test_eager_and_lazy_loading_decide_alike(seed):
    app = RandomApp(200 + seed)
    rules = [entry for entry in app.rules if entry["enforcement-mode"] == "DISABLED"]
    eager = app.decisions(app.site(rules))
    assert app.decisions(app.site(rules, lazy_load_paths=True)) == eager, app


@pytest.mark.parametrize("seed", SEEDS)
def test_no_admission_is_repeated_for_a_request_that_would_be_refused(seed):
    app = RandomApp(300 + seed)
    rules = app.rules if seed % 3 else []
    site = app.site(rules)
    expected = app.decisions(never_caching(app.site(rules, decision_cache={"lifespan": 0})))
    for _ in ("cold", "warm"):
        with pipeline_runs() as runs:
            assert app.decisions(site) == expected, app
    cacheable = [expected[each][0] for each in app.requests if app.tokens[each[-1]]].count(200)
    assert 0 < cacheable == len(app.requests) - len(runs)


@pytest.mark.parametrize(
    ("keys", "shared", "own", "path"),
    [
        *(
            ({}, "/files/*", own, "/files/7")
            for own in ("/files/7", "/files/7/*", "/files/{id}", "/files/7*")
        ),
        # Keycloak's lookup knows no patterns of users, so lazy loading finds only their exact URIs.
        ({"lazy_load_paths": True}, "/files/*", "/files/7", "/files/7"),
        ({"lazy_load_paths": True}, "/files/{id}/*", "/files/7", "/files/7/pages"),
    ],
)
def test_a_users_own_resource_guards_its_paths(server, keys, shared, own, path):
    server.add("Files", shared, to=["alice", "bob"])
    server.add("Alice's file", own, owner="alice", to=["alice"])
    site, bob = Wsgi(server.config(**keys), server), server.token("bob")
    assert site.get("/files/8/pages", bob).status == 200
    assert [site.get(path, token).status for token in (server.token("alice"), bob)] == [200, 403]
