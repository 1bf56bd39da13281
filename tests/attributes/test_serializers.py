"""Real DRF serializers and pydantic models show what a write does, and what a response shows."""

import collections
import json
import multiprocessing
import random
from concurrent.futures import ProcessPoolExecutor
from urllib.parse import urlencode

import pytest
from werkzeug.test import encode_multipart

from tests.attributes.applying import in_drf, in_fastapi, stored
from tests.support.app_calls import RequestSpec
from tests.support.attribute_rules import allow, config, deny, public, rule_list

NAMES = ("title", "role", "active", "name.given", "name.verified", "cards.label", "cards.number")
TEXTS = [name for name in NAMES if name not in ("active", "name.verified")]
FORM = "application/x-www-form-urlencoded"
FIELDS = [
    *("title", "role", "active", "name.given", "name.verified", "cards[0]label", "cards[1]number") * 3,
    *("name", "cards", "cards[0]", "cards[00].label", "cards[0][label]", "cards[]label", "cards.0.label"),
    *("name[given]", "name.verified\n", "cards[0]label\n", "Role", "role ", "[0]title", "other"),
]


@pytest.fixture(scope="module")
def drf():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        yield lambda *arguments: process.submit(in_drf, *arguments).result()


@pytest.fixture
def tries():
    return 150


def rules_for(*cases):
    """Under `/0/`, `/1/` and so on. Every other list says the same by what it allows. The handlers merge."""
    lists = []
    for number, (denied, hidden) in enumerate(cases):
        rules = [
            allow(operation, "account.id", *(f"account.{name}" for name in NAMES if name not in names))
            if number % 2
            else deny(operation, "account.id", *(f"account.{name}" for name in names))
            for operation, names in (("update", denied), ("read", hidden))
        ]
        lists.append(rule_list(*rules, contexts=[f"c{number}"], read=not number % 2, write=not number % 2))
    return config(
        *lists,
        paths=[
            public(f"/{number}/*", context=f"c{number}", put="merge", patch="merge")
            for number in range(len(cases))
        ],
    )


def at(value, name):
    first, _, rest = name.partition(".")
    if isinstance(value, list):
        return [found for each in value for found in at(each, name)]
    if first not in value:
        return []
    return at(value[first], rest) if rest else [value[first]]


def any_value(rng, like):
    if rng.random() < 0.1:
        return rng.choice((None, "", [], {}, "x" * 50))
    if isinstance(like, dict):
        return {key: any_value(rng, like[key]) for key in rng.sample(list(like), rng.choice((1, 1, 1, 2)))}
    if isinstance(like, list):
        return [any_value(rng, like[0])]
    return rng.choice((False, "false")) if like is True else "sent"


def any_body(rng, kind, names):
    if kind == "json":
        return "application/json", json.dumps(any_value(rng, stored())).encode()
    values = ("false",) * 4 + ("", "x" * 50, '{"given": "sent"}')
    fields = {name: rng.choice(values) for name in rng.sample(names, rng.choice((1, 1, 2)))}
    if kind == "form":
        return FORM, urlencode(fields).encode()
    return "multipart/form-data; boundary=b", encode_multipart(fields, "b")[1]


def check_bodies(outcomes, seed, tries, any_target, names=FIELDS):
    """Returns how many writes of each kind changed the record, and how many answers had each status."""
    rng = random.Random(seed)
    cases = [(rng.sample(NAMES, rng.choice((1, 2))), rng.sample(TEXTS, 2)) for _ in range(12)]
    tried, counts = [], collections.Counter()
    for _ in range(tries):
        number, kind = rng.randrange(len(cases)), rng.choice(("json", "form", "multipart"))
        media_type, body = any_body(rng, kind, names)
        method, target = rng.choice(("PUT", "PATCH", "PATCH")), f"/{number}/{any_target(rng, kind)}"
        tried.append(
            (RequestSpec(method, target, None, {"Content-Type": media_type}, body), kind, *cases[number])
        )
    found = outcomes(rules_for(*cases), [spec for spec, *_ in tried])
    for (spec, kind, denied, hidden), (answer, after) in zip(tried, found, strict=True):
        for name in denied:
            assert at(after, name) == at(stored(), name), (name, spec)
        for name in hidden:
            assert at(stored(), name)[0] not in f"{answer.headers}{answer.body}", (name, spec)
        counts[answer.status] += 1
        counts[kind] += after != stored()
        counts["shows what it may"] += b"stored-" in answer.body
    assert min(counts[kind] for kind in ("json", "form", "multipart")) > tries / 30, counts
    assert min(counts[403], counts["shows what it may"]) > tries / 6, counts
    return counts


class TestOnGeneratedBodies:
    @pytest.mark.parametrize("way", ["middleware", "wrapped"])
    def test_drf(self, drf, way, tries):
        def any_target(rng, _):
            ending = rng.choice(("/",) * 6 + (".json", "/?format=api", ".api"))
            return f"{rng.choice(('plain', 'frommodel', 'frommodel', 'flat'))}/accounts/7{ending}"

        assert check_bodies(lambda *given: drf(*given, way), way, tries, any_target)[400] > 0

    def test_fastapi(self, tries):
        def any_target(_, kind):
            return f"{'json' if kind == 'json' else 'form'}/accounts/7/"

        names = ["title", "role", "active"] * 3 + ["name", "name.given", "Role", "other"]
        assert check_bodies(in_fastapi, "fastapi", 2 * tries, any_target, names)[422] > 0


def form(method, target, body):
    return RequestSpec(method, target, None, {"Content-Type": FORM}, body)


@pytest.mark.parametrize(
    ("spec", "name"),
    [
        (form("PATCH", "/0/frommodel/accounts/7/", b"cards[0]label=x"), "cards.number"),
        (form("PUT", "/0/flat/accounts/7/", b"title=x"), "active"),
        (form("PUT", "/1/flat/accounts/7/", b"title=x"), "active"),
    ],
    ids=["an array", "an omitted boolean", "one that no rule names"],
)
def test_a_form_that_drf_would_apply_to_a_denied_attribute(drf, spec, name):
    rules = rules_for(*[([name], [])] * 2)
    ((_, unguarded),), ((answer, after),) = (drf(rules, [spec], way) for way in (None, "middleware"))
    assert at(unguarded, name) != at(stored(), name)
    assert (answer.status, answer.problem["reason"], after) == (403, "attribute_denied", stored())


@pytest.mark.parametrize("way", ["middleware", "wrapped"])
def test_drfs_error_pages(drf, way):
    invalid, rules = b"title=" + b"x" * 50, rules_for(([], ["role"]))
    specs = [
        form("PATCH", "/0/flat/accounts/7/?format=api", invalid),
        form("PATCH", "/0/flat/accounts/7.api", invalid),
        RequestSpec(
            "PATCH", "/0/flat/accounts/7/", None, {"Content-Type": FORM, "Accept": "text/html"}, invalid
        ),
        form("PATCH", "/0/flat-admin/accounts/7/", invalid),
    ]
    assert all(b"stored-role" in answer.body for answer, _ in drf(rules, specs, None))
    for answer, _ in drf(rules, specs, way):
        assert (answer.status, answer.body.startswith(b"This page was withheld")) == (400, True)
    ((in_json, _),) = drf(rules, [form("PATCH", "/0/flat/accounts/7/", invalid)], way)
    assert (in_json.status, list(in_json.problem)) == (400, ["title"])
