"""The cost of filtering a response by attribute rules as it grows, beside parsing and writing it."""

import gc
import json
import time
from collections.abc import Callable, Iterator
from typing import Any

from werkzeug.test import Client

from pep_middleware.wsgi import PolicyEnforcerMiddleware

from .environment import Environment, rule
from .measuring import Result, compared, interleaved

_HIDDEN = ["account.password", "account.cards.number", "account.name.maiden"]
_LIST = {
    "select-rule-list-when": {"context-requirement": "accounts"},
    "enforcement-restrictions": {"default-allow-read": True, "require-subject-match": False},
    "rule": {"access-operation": "read", "attribute": _HIDDEN, "decision": "deny"},
}
_RULES = {
    "paths": [
        rule("/accounts") | {"attributes": {"context": "accounts", "prefix": "account", "records": "/items"}},
    ],
    "attribute-authorization": {"rule-list": _LIST},
}


def filtering_a_body(environment: Environment) -> Iterator[Result]:
    for size in (1_000_000, 10_000_000):
        body = _accounts(environment.scaled(size))
        contenders = {"ours": _filtering(environment, environment.new_rpt(), body), "json": _parsing(body)}
        times = interleaved(contenders, environment.scaled(7))
        megabytes = environment.scaled(size) / 1e6
        what = f"Filtering a response of {megabytes:g} MB, against `json.loads` and `dumps`"
        yield compared(what, times["ours"], times["json"], "ms", at_most=3)


def _parsing(body: bytes) -> Callable[[], float]:
    return lambda: _millis(lambda: json.dumps(json.loads(body)))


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
