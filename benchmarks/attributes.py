"""The cost of filtering a response, beside parsing and writing it."""

import gc
import json
import time
from collections.abc import Callable, Iterator
from typing import Any

from werkzeug.test import Client

from pep_middleware.wsgi import PolicyEnforcerMiddleware

from .calling import bare_wsgi, time_wsgi
from .measuring import Result, compared, interleaved
from .stage import PATH, Stage, rule

_HIDDEN = ["account.password", "account.cards.number", "account.name.maiden"]
_RULES = {
    "paths": [
        rule("/albums/*"),
        rule("/accounts") | {"attributes": {"context": "accounts", "prefix": "account", "records": "/items"}},
    ],
    "attribute-authorization": {
        "rule-list": {
            "select-rule-list-when": {"context-requirement": "accounts"},
            "enforcement-restrictions": {"default-allow-read": True, "require-subject-match": False},
            "rule": {"access-operation": "read", "attribute": _HIDDEN, "decision": "deny"},
        }
    },
}


def attribute_rules(stage: Stage) -> Iterator[Result]:
    rpt = stage.new_rpt()
    small, large = _accounts(1_000_000), _accounts(10_000_000)
    times = interleaved(
        {
            "small": _filtering(stage, rpt, small),
            "large": _filtering(stage, rpt, large),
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

    with_rules = PolicyEnforcerMiddleware(bare_wsgi, stage.config | _RULES)
    without = PolicyEnforcerMiddleware(bare_wsgi, stage.config)
    requests = [(PATH, rpt)] * 5000
    times = interleaved(
        {"with": lambda: time_wsgi(with_rules, requests), "without": lambda: time_wsgi(without, requests)}, 21
    )
    yield compared(
        "Another path, against a config with no attribute rules", times["with"], times["without"], "us", 1.1
    )


def _filtering(stage: Stage, token: str, body: bytes) -> Callable[[], float]:
    def app(environ: Any, start_response: Any) -> list[bytes]:
        start_response("200 OK", [("Content-Type", "application/json"), ("ETag", '"1"')])
        return [body]

    client = Client(PolicyEnforcerMiddleware(app, stage.config | _RULES))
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
