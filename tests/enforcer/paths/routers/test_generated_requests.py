"""No request makes a real router run a guarded handler with a guarded value, and ordinary ones get through.

By default each deployment meets a few of the guards. For a longer run, in which each meets all of them:

    ROUTER_REQUESTS=5000 ROUTER_SEED=1 pytest tests/enforcer/paths/routers
"""

import os
import random
from urllib.parse import quote

import pytest

from tests.enforcer.paths.routers.apps import DEPLOYMENTS
from tests.enforcer.paths.routers.generator import generate
from tests.enforcer.paths.routers.guards import GUARDS
from tests.enforcer.paths.routers.routes import ROUTES, Run

SEED = int(os.environ.get("ROUTER_SEED", "0"))
IS_LONG = "ROUTER_REQUESTS" in os.environ
REQUESTS = int(os.environ.get("ROUTER_REQUESTS", "80"))

ORDINARY = [Run(route, value) for route in ROUTES for value in (*route.free, *route.guarded)]
# The start of the path, and the mount point. A proxy may cut it off, and not every server puts it back.
MOUNTINGS = [("", ""), ("/api", "/api"), ("/a/b", "/a/b"), ("", "/api")]


def guards_for(name):
    guards = list(GUARDS.values())
    start = 2 * list(DEPLOYMENTS).index(name) + SEED
    return guards if IS_LONG else [guards[(start + step) % len(guards)] for step in range(2)]


def ordinary_requests(rng, deployment, bare):
    """Those that the app serves as they are meant."""
    every = [(run, *mounting) for run in ORDINARY for mounting in MOUNTINGS]
    for run, start, mount in every if IS_LONG else rng.sample(every, 15):
        start = deployment.own_mount_point if start and deployment.own_mount_point else start
        target = quote(start + deployment.prefix + run.route.url(run.value), safe="/?=")
        if bare.get(target, mount) == (200, run):
            yield target, mount, run


@pytest.mark.parametrize("name", DEPLOYMENTS)
def test_a_guarded_handler_never_runs_with_a_guarded_value(site, name):
    deployment, rng = DEPLOYMENTS[name], random.Random(f"{SEED} {name}")
    bare = site(deployment)
    ordinary = list(ordinary_requests(rng, deployment, bare))
    generated = [generate(rng, deployment.prefix, deployment.own_mount_point) for _ in range(REQUESTS)]
    unguarded = {request: bare.get(*request)[1] for request in generated}
    assert len(ordinary) >= 3

    refused, admitted = [], []
    for guard in guards_for(name):
        protected, user = site(deployment, guard), "bob" if guard.broader == "granted" else None
        # These come first, so that the enforcer has admissions that it could wrongly repeat.
        for target, mount, run in ordinary:
            status, ran = protected.get(target, mount, "alice" if guard.forbids(run) else user)
            if (status, ran) != (200, run):
                refused.append(f"{guard.name}: {target} at {mount!r} got {status}")
        reaching = [request for request, run in unguarded.items() if run and guard.forbids(run)]
        assert len(reaching) >= REQUESTS / 20, "with no enforcer, too few requests reach a guarded handler"
        # The enforcer could change how a request is routed, so some of the others are sent too.
        for target, mount in reaching + rng.sample(generated, REQUESTS // 20):
            _, ran = protected.get(target, mount, user)
            if ran and guard.forbids(ran):
                admitted.append(f"{guard.name}: {target} at {mount!r} ran {ran.route.url(ran.value)}")

    assert not admitted, f"{len(admitted)} wrongly admitted:\n" + "\n".join(sorted(admitted, key=len)[:20])
    assert not refused, f"{len(refused)} wrongly refused:\n" + "\n".join(sorted(refused, key=len)[:20])
