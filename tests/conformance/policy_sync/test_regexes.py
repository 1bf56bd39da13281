"""A pattern that the sync takes on matches the same texts as in Keycloak."""

import os
import random
from contextlib import closing, suppress
from urllib.parse import quote

import httpx
import pytest

from pep_middleware.enforcer.policy_sync.regexes import guard_regex
from pep_middleware.engine.request import PolicyError
from tests.conformance.policy_sync.questions import Caller, Question
from tests.conformance.policy_sync.sites import SYNC, Remembering, Site
from tests.support.fake_keycloak import rule
from tests.support.keycloak_versions import V22
from tests.support.realms import policy, resource
from tests.table.identity import Identity
from tests.table.model import flat
from tests.table.realms import small_realm
from tests.table.synced import give_rights

REALM = "policy-sync-regexes"
PATTERNS, TEXTS = (600, 400) if os.environ.get("CONFORMANCE_FULL") == "1" else (60, 100)

# Among them are line ends, and letters whose other case is in ASCII.
LETTERS = [*"aAbkKsi0_-. ~|&]^$\\/#\t\n\r\x0b\x1c\x85\xa0\u2028éÉß\u017f\u212a\u0131İ٣😀"]
ATOMS = [
    *"aAbksi0_- ~&#/éß\u017f\u212a😀.....",
    *(rf"\{each}" for each in "dDwWsStnrf.-]^$\\|/#"),
    *(rf"\p{{{name}}}" for name in ("Lower", "Upper", "Alnum", "XDigit", "Punct", "Blank", "Space", "ASCII")),
    *(
        "[a-k]",
        "[^a-k]",
        "[A-z]",
        "[0-a]",
        "[^A-z]",
        "[-a]",
        "[a-]",
        "[^-]",
        "[é😀]",
        "[~~|]",
        "[.$]",
        "[ #]",
    ),
    *(r"[\w-]", r"[^\s]", r"[^\W]", r"[\D\d]", r"[\]\\]", r"[^\p{Punct}]", r"[a-k-]", r"[\n\S]", "[^é]"),
    *(r"\Qa.\E", r"\Q$\E", r"\QK \E"),
]
REPEATS = ["", "", "", "*", "+", "?", "*?", "{2}", "{0,1}", "{1,}", "{0}"]
GROUPS = ["{}", "{}", "{}", "({})", "(?:{})?", "(?={}).", "(?!{}).", "({}|)", "(^{}$|b)"]


def any_pattern(rng):
    def branch():
        parts = (rng.choice(GROUPS).format(rng.choice(ATOMS) + rng.choice(REPEATS)) for _ in range(2))
        return rng.choice(["", "^"]) + "".join(list(parts)[: rng.randint(1, 2)]) + rng.choice(["", "$", ".*"])

    return rng.choice(["", "", "(?i)"]) + "|".join(branch() for _ in range(rng.choice([1, 1, 2])))


def local_patterns(rng):
    found = []
    while len(found) < PATTERNS:
        pattern = any_pattern(rng)
        with suppress(PolicyError):
            guard_regex({"pattern": pattern, "targetClaim": "text"})
            found.append(pattern)
    return found


def realm_with(patterns):
    """Each pattern grants one scope of `Text`, so that one question tries them all."""
    realm, scopes = small_realm(REALM), [f"pattern {number}" for number in range(len(patterns))]
    give_rights(realm)
    policies = []
    for scope, pattern in zip(scopes, patterns, strict=True):
        policies += [
            policy(scope, "regex", targetClaim="text", pattern=pattern, targetContextAttributes=True),
            policy(f"on {scope}", "scope", scopes=[scope], applyPolicies=[scope]),
        ]
    text = resource("Text", *scopes)
    realm["clients"][-1]["authorizationSettings"] |= {
        "scopes": text["scopes"],
        "resources": [text],
        "policies": policies,
    }
    return realm


@pytest.mark.every_keycloak
def test_generated_patterns_on_awkward_texts(keycloak):
    rng = random.Random(int(os.environ.get("CONFORMANCE_SEED", "0")))
    patterns = local_patterns(rng)
    texts = [
        *LETTERS,
        *("".join(rng.choices(LETTERS, k=rng.randint(2, 3))) for _ in range(TEXTS - len(LETTERS))),
    ]
    paths = [rule("/text", "Text", claims={"text": "{request.parameter['text']}"})]
    config = flat({"paths": paths, "decision-cache": {"lifespan": 0}}, server=keycloak.url, realm=REALM)
    keycloak.import_realm(realm_with(patterns))
    try:
        with (
            httpx.Client(trust_env=False) as http,
            closing(Remembering()) as transport,
            Site(config | {"policy-sync": SYNC}, transport) as synced,
        ):
            alice = Caller(
                "web", "alice", Identity(http, keycloak.url, REALM).sign_in("alice")["access_token"]
            )
            plain, matched = Site(config, transport), set()
            for text in texts:
                question = Question(alice, "GET", f"/text?text={quote(text)}", None)
                (theirs, _), (ours, was_asked) = plain.ask(question), synced.ask(question)
                differing = [patterns[int(scope.split()[1])] for scope in scopes_of(theirs) ^ scopes_of(ours)]
                assert (differing, ours) == ([], theirs), text
                # That version's regex policy cannot read a pushed claim.
                assert was_asked == (keycloak.version <= V22), text
                matched |= scopes_of(ours)
    finally:
        keycloak.delete_realm(REALM)
    assert len(matched) >= PATTERNS / 2 or keycloak.version <= V22


def scopes_of(answer):
    return {scope for _, _, scopes, _ in answer.permissions for scope in scopes}
