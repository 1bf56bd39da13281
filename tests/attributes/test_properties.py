"""Random rule lists and documents, against the model. An admitted write is also applied."""

import collections
import itertools
import json
import random
import re
from dataclasses import dataclass, field, replace
from urllib.parse import urlencode

import pytest

from tests.attributes import model
from tests.attributes.model import DEPTH, KEYS, NAMES, added, is_allowed, merged, replaced
from tests.attributes.sites import JSON, Reply, Wsgi
from tests.support.attribute_rules import MERGING, allow, config, deny, rule_list

RULE_LISTS, TRIES = 40, 8
OPERATIONS = ("create", "read", "update", "delete")
SCALARS = (None, True, 0, -1.5, "", "é\n", 2**70)


def some(rng, options):
    return rng.sample(options, rng.randint(1, len(options)))


def any_rules(rng):
    def name():
        keys = rng.choices(KEYS, k=rng.choices(range(DEPTH + 1), (1, 6, 6, 3))[0])
        return ".".join(["account", *keys]) + rng.choice(("", ".*"))

    rules = [
        rng.choice((allow, deny))(
            " ".join(some(rng, OPERATIONS)), *(name() for _ in range(rng.randint(1, 3)))
        )
        for _ in range(rng.randint(1, 6))
    ]
    return rule_list(*rules, read=rng.random() < 0.6, write=rng.random() < 0.6)


def any_value(rng, depth=5):
    kind = rng.choice(("scalar", "object", "object", "array")) if depth else "scalar"
    if kind == "array":
        return [any_value(rng, depth - 1) for _ in range(rng.randint(0, 3))]
    return any_record(rng, depth - 1) if kind == "object" else rng.choice(SCALARS)


def any_record(rng, depth=4):
    return {key: any_value(rng, depth) for key in rng.sample((*KEYS, "ab"), rng.randint(0, 4))}


def any_shape(rng, depth=DEPTH):
    """The app's schema. The rules never see what is stored, so it is for the app to keep types apart."""
    shape = {}
    for key in KEYS:
        inner = any_shape(rng, depth - 1) if depth > 1 and rng.random() < 0.6 else None
        shape[key] = [inner] if rng.random() < 0.3 else inner
    return shape


def stored_in(rng, shape):
    if isinstance(shape, dict):
        return {key: stored_in(rng, inner) for key, inner in shape.items()}
    return [stored_in(rng, shape[0]) for _ in range(2)] if shape else f"stored {rng.random()}"


def sent_in(rng, shape, may_be_empty=True):
    if may_be_empty and rng.random() < 0.15:
        return rng.choice((None, type(shape)()))
    if isinstance(shape, dict):
        return {key: sent_in(rng, shape[key]) for key in rng.sample(KEYS, rng.choice((1, 1, 2)))}
    return [sent_in(rng, shape[0], False)] if shape else "sent"


@dataclass
class Place:
    name: tuple
    pointer: str
    shape: object
    value: object


def any_place(rng, shape, stored):
    place = Place((), "", shape, stored)
    while place.shape and (not place.pointer or rng.random() < 0.7):
        if isinstance(place.shape, dict):
            key = rng.choice(KEYS)
            place = Place((*place.name, key), f"{place.pointer}/{key}", place.shape[key], place.value[key])
        else:
            index = rng.randrange(2)
            place = Place(place.name, f"{place.pointer}/{index}", place.shape[0], place.value[index])
    return place


@dataclass
class Write:
    method: str
    body: object
    apply: object
    """From the stored record to the new one."""
    writes: set
    reads: set = field(default_factory=set)
    media_type: str = JSON


def create(rng, shape, stored):
    body = sent_in(rng, shape, False)
    return Write("POST", body, lambda _: body, added(body, ()))


def put(rng, shape, stored):
    body = sent_in(rng, shape, False)
    return Write("PUT", body, lambda old: old | body, set().union(*(replaced((key,)) for key in body)))


def replacing_put(rng, shape, stored):
    body = sent_in(rng, shape, False)
    return Write("PUT", body, lambda _: body, replaced(()))


def shallow_patch(rng, shape, stored):
    return replace(put(rng, shape, stored), method="PATCH")


def merge_patch(rng, shape, stored):
    body = sent_in(rng, shape)
    return Write(
        "PATCH",
        body,
        lambda old: model.merge_patch(old, body),
        merged(body, ()),
        set(),
        "application/merge-patch+json",
    )


def json_patch(rng, shape, stored):
    kind = rng.choice(("add", "replace", "remove", "copy", "move", "test"))
    target, source = any_place(rng, shape, stored), any_place(rng, shape, stored)
    operation, writes, reads = {"op": kind, "path": target.pointer}, replaced(target.name), set()
    if kind == "test":
        operation["value"], writes, reads = target.value, set(), writes
    elif kind in ("copy", "move"):
        operation["from"], reads = source.pointer, replaced(source.name)
        writes |= reads if kind == "move" else set()
    elif kind == "add" and isinstance(target.shape, list):
        operation |= {"path": target.pointer + "/-", "value": sent_in(rng, target.shape[0])}
        writes = added(operation["value"], target.name)
    elif kind != "remove":
        operation["value"] = sent_in(rng, target.shape)
    return Write(
        "PATCH",
        [operation],
        lambda old: model.json_patch(old, operation),
        writes,
        reads,
        "application/json-patch+json",
    )


def scim_patch(rng, shape, stored):
    while (target := any_place(rng, shape, stored)).pointer[-1].isdigit():
        pass
    kind, name, value = rng.choice(("add", "replace", "remove")), target.name, sent_in(rng, target.shape)
    path, where, reads = ".".join(name), None, set()
    if (array := re.fullmatch(r"/(\w)/\d(/\w)+", target.pointer)) and shape[array[1]][0]["a"] is None:
        where, reads = (name[:1], "a", stored[name[0]][0]["a"]), replaced((name[0], "a"))
        path = f'{name[0]}[a eq "{where[2]}"].{".".join(name[1:])}'
    operation = {"op": kind, "path": path} | ({} if kind == "remove" else {"value": value})
    if kind == "remove" or (where and kind == "replace"):
        writes = replaced(name)
    else:
        writes = (added if kind == "add" else merged)(value, name)
    if kind != "remove" and not where and rng.random() < 0.3:
        operation = {"op": kind, "value": {path: value}}
    body = {"schemas": ["urn:ietf:params:scim:api:messages:2.0:PatchOp"], "Operations": [operation]}
    return Write(
        "PATCH",
        body,
        lambda old: model.scim_patch(old, kind, name, value, where),
        writes,
        reads,
        "application/scim+json",
    )


def form(rng, shape, stored):
    target = any_place(rng, shape, stored)
    first, *rest = target.pointer[1:].split("/")
    name = first + "".join(rng.choice((".{}", "[{}]")).format(step) for step in rest)
    operation = {"op": "replace", "path": target.pointer, "value": "sent"}
    body = urlencode({name: "sent"}).encode()
    method, steps = rng.choice(("PUT", "PATCH", "PATCH")), [first, *rest]
    array = tuple(itertools.takewhile(str.isalpha, steps))
    return Write(
        method,
        body,
        lambda old: model.json_patch(old, operation),
        replaced(target.name) | replaced(array if method == "PATCH" else ()),
        set(),
        "application/x-www-form-urlencoded",
    )


@pytest.fixture(scope="module")
def sites():
    return sites_with(MERGING)


def sites_with(attributes):
    lists = [any_rules(random.Random(seed)) for seed in range(RULE_LISTS)]
    return [(rules, Wsgi(config(rules, **attributes))) for rules in lists]


def test_reads(sites):
    rng, partly_hidden = random.Random("reads"), 0
    for rules, site in sites:
        records = [any_record(rng) for _ in range(2 * TRIES)]
        site.reply, expected = Reply.of(records), [model.visible(rules, record) for record in records]
        assert json.dumps(site.read()) == json.dumps(expected), rules
        assert site.seen[-1].context.filter(records) == expected
        partly_hidden += sum(left not in ({}, whole) for left, whole in zip(expected, records, strict=True))
    assert partly_hidden > RULE_LISTS


def test_deletes(sites):
    for rules, site in sites:
        assert (site.send("DELETE").status == 200) == is_allowed(rules, "delete", ()), rules


def outcome(write, record):
    try:
        return write.apply(record)
    except (LookupError, TypeError, ValueError):
        return "failed"


@pytest.mark.parametrize(
    "any_write", [create, put, merge_patch, json_patch, scim_patch, form], ids=lambda each: each.__name__
)
def test_writes_to_handlers_that_merge(sites, any_write):
    assert min(check_writes(sites, any_write)) > RULE_LISTS * TRIES / 5


@pytest.mark.parametrize("any_write", [replacing_put, shallow_patch], ids=lambda each: each.__name__)
def test_writes_under_the_defaults(any_write):
    assert min(check_writes(sites_with({}), any_write)) > RULE_LISTS * TRIES / 10


def check_writes(sites, any_write):
    """Returns how many writes were admitted, and how many were refused."""
    rng, counts = random.Random(any_write.__name__), collections.Counter()
    operation = "create" if any_write is create else "update"
    for rules, site in sites:
        site.reply = Reply(b"")
        for _ in range(TRIES):
            shape = any_shape(rng)
            stored = stored_in(rng, shape)
            write = any_write(rng, shape, stored)
            body = write.body if isinstance(write.body, bytes) else json.dumps(write.body).encode()
            named = site.denied(write.method, body=body, media_type=write.media_type)
            example = rules, stored, body
            denied = {name for name in write.writes if not is_allowed(rules, operation, name)}
            denied |= {name for name in write.reads if not is_allowed(rules, "read", name)}
            counts[named is None] += 1
            if named is not None:
                assert tuple(named.split(".")[1:]) in denied, example
                continue
            assert not denied, example
            after, with_other_hidden_values = (
                outcome(write, stored),
                outcome(write, model.with_other_secrets(rules, stored)),
            )
            assert model.visible(rules, after) == model.visible(rules, with_other_hidden_values), example
            if after != "failed":
                before = {} if operation == "create" else stored
                assert model.denied_values(rules, operation, after) == model.denied_values(
                    rules, operation, before
                ), example
    return counts[True], counts[False]


def test_a_handler_is_told_the_same_as_a_request(sites):
    rng = random.Random("handler")
    for rules, site in sites:
        site.reply = Reply(b"")
        site.get()
        for operation, written in [("create", added), ("update", merged)]:
            record = {rng.choice(KEYS): any_value(rng, 3)}
            is_fine = all(is_allowed(rules, operation, name) for name in written(record, ()))
            assert (
                site.denied("POST" if operation == "create" else "PATCH", document=record) is None
            ) == is_fine
            try:
                site.seen[-1].context.check_write(record, operation, merge=True)
            except PermissionError:
                assert not is_fine
            else:
                assert is_fine


def test_a_rule_is_called_shadowed_if_and_only_if_it_decides_nothing(caplog):
    shadowed = 0
    for seed in range(RULE_LISTS):
        rules = any_rules(random.Random(seed))
        caplog.clear()
        Wsgi(config(rules))
        warned = {int(number) for number in re.findall(r"rule\[(\d)\].* is shadowed", caplog.text)}
        for number, rule in enumerate(rules["rule"]):
            first = rules["rule"][:number]
            one, other = (rules | {"rule": [*first, rule | {"decision": each}]} for each in ("allow", "deny"))
            cases = ((operation, name) for operation in rule["access-operation"] for name in NAMES)
            assert (number in warned) == all(
                is_allowed(one, *case) == is_allowed(other, *case) for case in cases
            )
        shadowed += len(warned)
    assert shadowed
