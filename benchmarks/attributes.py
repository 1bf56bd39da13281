"""The cost of filtering a response, beside parsing and writing it, and how it and loading grow."""

import gc
import gzip
import json
import multiprocessing
import resource
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

from werkzeug.test import Client

from pep_middleware.wsgi import PolicyEnforcerMiddleware

from .calling import bare_wsgi, time_wsgi
from .environment import PATH, Environment, rule
from .measuring import Result, compared, interleaved, peak_bytes

_HIDDEN = ["account.password", "account.cards.number", "account.name.maiden"]
_LIST = {
    "select-rule-list-when": {"context-requirement": "accounts"},
    "enforcement-restrictions": {"default-allow-read": True, "require-subject-match": False},
    "rule": {"access-operation": "read", "attribute": _HIDDEN, "decision": "deny"},
}
_RULES = {
    "paths": [
        rule("/albums/*"),
        rule("/accounts") | {"attributes": {"context": "accounts", "prefix": "account", "records": "/items"}},
    ],
    "attribute-authorization": {"rule-list": _LIST},
}


def attribute_rules(environment: Environment) -> Iterator[Result]:
    rpt = environment.new_rpt()
    small, large = _accounts(1_000_000), _accounts(10_000_000)
    times = interleaved(
        {
            "small": _filtering(environment, rpt, small),
            "large": _filtering(environment, rpt, large),
            "json": lambda: _millis(lambda: json.dumps(json.loads(small))),
            "large json": lambda: _millis(lambda: json.dumps(json.loads(large))),
        },
        rounds=11,
    )
    yield compared("Filtering 1 MB, against json.loads and dumps", times["small"], times["json"], "ms", 3)
    yield compared("Filtering 10 MB, against the same", times["large"], times["large json"], "ms", 3)
    # Python's collector makes the parser itself a little worse than linear, so its growth is the measure.
    growth, of_json = times["large"] / times["small"], times["large json"] / times["json"]
    yield compared("Growth from 1 to 10 MB, against that of json", growth, of_json, "times", 1.5)

    with_rules = PolicyEnforcerMiddleware(bare_wsgi, environment.config | _RULES)
    without = PolicyEnforcerMiddleware(bare_wsgi, environment.config)
    requests = [(PATH, rpt)] * 5000
    times = interleaved(
        {"with": lambda: time_wsgi(with_rules, requests), "without": lambda: time_wsgi(without, requests)}, 21
    )
    yield compared(
        "Another path, against a config with no attribute rules", times["with"], times["without"], "us", 1.1
    )
    yield from _decimals(environment.config)
    yield from _growth(environment.config)


def _decimals(config: dict[str, Any]) -> Iterator[Result]:
    for megabytes, kind in ((33, "alike"), (66, "alike"), (66, "distinct")):
        (seconds, memory), (json_seconds, json_memory) = (
            _in_a_new_process(_cost_of_decimals, each, megabytes, kind) for each in (config, None)
        )
        what = f"Filtering {megabytes} MB of decimals, all {kind}"
        yield compared(f"{what}, against json.loads and dumps", seconds, json_seconds, "s", 3)
        yield compared(f"{what}: peak memory, against json.loads alone", memory, json_memory, "MB", 4)


def _in_a_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(function, *arguments).result()


def _cost_of_decimals(config: dict[str, Any] | None, megabytes: int, kind: str) -> tuple[float, float]:
    """Seconds of CPU and megabytes, of filtering or, without a config, of `json`."""
    if sys.platform == "linux":
        resource.setrlimit(resource.RLIMIT_AS, (2_000_000_000,) * 2)
    body = bytearray(b'{"prices":[')
    while len(body) < megabytes * 1_000_000:
        start = len(body) // 10
        numbers = (b"%d.5," % each for each in range(start, start + 1000))
        body += b"1.5," * 1000 if kind == "alike" else b"".join(numbers)
    whole = bytes(body + b"0]}")
    del body
    get = _public_reply(config, whole) if config else None
    started = time.process_time()
    if get is None:
        document = json.loads(whole)
        memory = peak_bytes() / 1e6
        json.dumps(document)
        return time.process_time() - started, memory
    if get() != whole:
        raise RuntimeError("the decimals did not come back as they were")
    return time.process_time() - started, peak_bytes() / 1e6


def _growth(config: dict[str, Any]) -> Iterator[Result]:
    def members(count: int) -> Callable[[], object]:
        body = gzip.compress(b"{}") + gzip.compress(b" ") * count
        return _public_reply(config, body, ("Content-Encoding", "gzip"))

    def loading(*lists: dict[str, Any]) -> Callable[[], object]:
        rules = _RULES | {"attribute-authorization": {"rule-list": list(lists)}}
        return lambda: PolicyEnforcerMiddleware(bare_wsgi, config | rules)

    def rules(count: int) -> Callable[[], object]:
        hiding = [_LIST["rule"] | {"attribute": f"account.key{each}"} for each in range(count)]
        return loading(_LIST | {"rule": hiding})

    def lists(count: int) -> Callable[[], object]:
        when = _LIST["select-rule-list-when"]
        selections = (when | {"scope-requirement": {"scope": f"scope{each}"}} for each in range(count))
        return loading(*(_LIST | {"select-rule-list-when": each} for each in selections))

    for what, prepare, size in (
        ("Filtering a response of {:,} gzip members", members, 40_000),
        ("Loading {:,} attribute rules", rules, 3000),
        ("Loading {:,} rule lists", lists, 3000),
    ):
        small, large = prepare(size // 4), prepare(size)
        times = interleaved({"small": partial(_millis, small), "large": partial(_millis, large)}, 3)
        yield compared(f"{what.format(size)}, against a quarter", times["large"], times["small"], "ms", 6)


def _public_reply(config: dict[str, Any], body: bytes, *headers: tuple[str, str]) -> Callable[[], bytes]:
    def app(environ: Any, start_response: Any) -> list[bytes]:
        start_response("200 OK", [("Content-Type", "application/json"), *headers])
        return [body]

    paths = [each | {"enforcement-mode": "DISABLED", "methods": []} for each in _RULES["paths"]]
    client = Client(PolicyEnforcerMiddleware(app, config | _RULES | {"paths": paths}))

    def get() -> bytes:
        response = client.get("/accounts")
        if response.status_code != 200:
            raise RuntimeError(f"the response was not filtered: {response.status}")
        return response.data

    return get


def _filtering(environment: Environment, token: str, body: bytes) -> Callable[[], float]:
    def app(environ: Any, start_response: Any) -> list[bytes]:
        start_response("200 OK", [("Content-Type", "application/json"), ("ETag", '"1"')])
        return [body]

    client = Client(PolicyEnforcerMiddleware(app, environment.config | _RULES))
    expected = json.loads(body)
    for account in expected["items"]:
        del account["password"], account["name"]["maiden"]
        for card in account["cards"]:
            del card["number"]
    expected_body = json.dumps(expected, separators=(",", ":")).encode()

    def run() -> float:
        responses = []
        millis = _millis(
            lambda: responses.append(client.get("/accounts", headers={"Authorization": f"Bearer {token}"}))
        )
        if (responses[0].status_code, responses[0].data) != (200, expected_body):
            raise RuntimeError(f"the response was not filtered as expected: {responses[0].status}")
        return millis

    return run


def _millis(work: Callable[[], object]) -> float:
    gc.collect()
    started = time.perf_counter()
    work()
    return (time.perf_counter() - started) * 1000


def _accounts(size: int) -> bytes:
    def account(number: int) -> dict[str, Any]:
        return {
            "id": number,
            "userName": f"user{number}",
            "password": "not-a-real-hash",
            "name": {"given": "Given", "family": "Family", "maiden": "Maiden"},
            "created": "2024-01-05T10:00:00Z",
            "balance": number * 1.25,
            "active": True,
            "cards": [{"number": "0000 0000 0000 0000", "label": label} for label in ("home", "work")],
        }

    count = size // len(json.dumps(account(1000)))
    return json.dumps({"total": count, "items": [account(number) for number in range(count)]}).encode()
