"""What a withdrawal costs as shares grow, counting the decision that must see it."""

import time
from collections.abc import Callable, Iterator

import httpx

from pep_middleware.pdp import ReferencePDP
from pep_middleware.pdp._authz.shares import Share
from pep_middleware.pdp._authz.sharing import approve
from pep_middleware.pdp.internal import backend_of

from .measuring import Result, compared, interleaved

FEW, MANY = 1_000, 10_000
# Who gives user n their share. User 0 is the owner, and all else depends on the share to user 1.
SHAPES: dict[str, Callable[[int], int]] = {
    "a chain": lambda number: number - 1,
    "a tree": lambda number: (number + 8) // 10,
}


def withdrawal(environment: object) -> Iterator[Result]:
    for shape, giver_of in SHAPES.items():
        seconds = interleaved({str(size): _withdrawing(size, giver_of) for size in (FEW, MANY)}, rounds=9)
        many, few = (seconds[str(size)] / size * 1e6 for size in (MANY, FEW))
        what = f"A withdrawal and the next decision, among {MANY:,} shares in {shape} against {FEW:,}"
        # Linear growth is 1 and quadratic is 10. The margin is for the processor's caches.
        yield compared(what, many, few, "µs per share", at_most=2)


def _withdrawing(size: int, giver_of: Callable[[int], int]) -> Callable[[], float]:
    pdp, key = _shared(size, giver_of)
    http = httpx.Client(base_url="http://pdp/json/realms/root/realms/bench", transport=pdp.transport)
    credentials = {"X-OpenAM-Username": "0", "X-OpenAM-Password": "secret"}
    http.headers["iPlanetDirectoryPro"] = http.post("/authenticate", headers=credentials).json()["tokenId"]
    path = f"/users/0/uma/policies/{key}"
    policy = http.get(path).json()

    def withdraw_and_restore() -> float:
        before = pdp.evaluate(str(size), key).granted
        start = time.perf_counter()
        http.delete(path).raise_for_status()
        after = pdp.evaluate(str(size), key).granted
        seconds = time.perf_counter() - start
        if (before, after) != (True, False):
            raise AssertionError("the withdrawal did not take the last user's access")
        http.put(path, json=policy).raise_for_status()
        return seconds

    return withdraw_and_restore


def _shared(size: int, giver_of: Callable[[int], int]) -> tuple[ReferencePDP, str]:
    users = [
        {"id": f"id-{n}", "username": str(n), "enabled": True, "credentials": [{"value": "secret"}]}
        for n in range(size + 1)
    ]
    pdp = ReferencePDP({"realm": "bench", "users": users})
    key = pdp.add_resource_server("api").set_resource(
        "Records", scopes=["view"], owner="0", owner_managed=True
    )
    # Through the routes, each of these would need a sign-in and a walk of the shares before it.
    with backend_of(pdp).changing() as state:
        server = state.servers["api"]
        for number in range(1, size + 1):
            share = Share(f"share-{number}", server.resources[key], "view", f"id-{number}")
            share.reshared_by = f"id-{giver_of(number)}" if number > 1 else None
            server.save_share(share)
            approve(server, share)
    return pdp, key
