"""A rolling upgrade: workers that run the last release's own code share real Redis with today's."""

import subprocess
import time
import uuid

import pytest

from pep_middleware.config.loading import load
from pep_middleware.enforcer.policy_sync.shared import SharedReads
from pep_middleware.enforcer.policy_sync.snapshot import EMPTY
from tests.conformance.operations.relay import Fault
from tests.conformance.operations.synced_realm import imported_for_sync
from tests.conformance.operations.test_logout import LASTING, Session
from tests.conformance.operations.worker_pool import WorkerPool
from tests.conformance.operations.workers import eventually, logged, serving, side_by_side
from tests.support.paths import ROOT

RELEASE = "aa148ca"
OLD, NEW = 0, 1
POLL_SECONDS = 0.3
# The release knows no `recheck-interval`.
SETTINGS = {key: value for key, value in LASTING.items() if key != "recheck-interval"}


@pytest.fixture(scope="module")
def realm(keycloak):
    with imported_for_sync(keycloak, f"upgrade-{uuid.uuid4().hex[:8]}") as realm:
        yield realm


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("upgrade")


@pytest.fixture(scope="module")
def workers(folder, tmp_path_factory):
    release = tmp_path_factory.mktemp("release")
    command = ["git", "archive", RELEASE, "pep_middleware", "tests"]
    archive = subprocess.run(command, cwd=ROOT, capture_output=True, check=True).stdout
    subprocess.run(["tar", "-x"], cwd=release, input=archive, check=True)
    with side_by_side(serving("sync", folder, checkout=release), serving("sync", folder)) as workers:
        yield workers


@pytest.fixture
def pool(realm, workers, folder):
    with WorkerPool(realm, workers, folder) as pool:
        yield pool
    assert [word for word in ("Traceback", "raised") if word in logged(folder)] == []


def start(pool, **options):
    """The old worker is the first to reach Redis. Tokens from now on are younger than its data."""
    pool.open(SETTINGS, **options)
    token = pool.realm.token("bob")
    assert pool.workers[OLD].ask("/reports", token).status == 200
    assert pool.redis.client.keys("*:generation")  # Only the release's code writes it.
    time.sleep(1)


@pytest.mark.parametrize(("writer", "reader"), [(OLD, NEW), (NEW, OLD)], ids=["by old", "by new"])
def test_grants_changes_and_logouts_are_read(pool, writer, reader):
    start(pool, logouts_to=writer)
    writer, reader = pool.workers[writer], pool.workers[reader]
    session = Session(pool.realm, "alice")
    album = uuid.uuid4().hex
    assert writer.ask("/reports", session.token).source == "server"
    assert reader.ask("/reports", session.token).source == "cache"

    assert reader.ask(f"/albums/{album}", session.token).status == 200
    assert writer.ask(f"/close-album/{album}", session.token).status == 200
    eventually(lambda: reader.ask(f"/albums/{album}", session.token).status == 403, 5, "the change arrives")

    assert reader.ask("/reports", session.rpt).status == 200
    session.log_out()
    pool.relay.become(Fault.DOWN)  # So that only Redis can tell.
    time.sleep(POLL_SECONDS)
    assert reader.ask("/reports", session.rpt).status == 401


def test_the_copy_of_the_policies_is_read(pool):
    settings = {"policy-sync": {"interval": 60_000}, "shared-cache": {"url": pool.redis.url}}
    pool.open(settings)
    assert pool.workers[OLD].ask("/reports", pool.realm.token("alice")).status == 200
    config = load(pool.realm.config(pool.relay.url, settings))
    reads = SharedReads(config, config.enforcement.policy_sync, pool.redis.url)
    head = eventually(reads.head, 20, "the old worker has stored its copy")
    snapshot = reads.fetch(head, EMPTY)
    assert {"Report", "Admin"} <= {resource.name for resource in snapshot.resources.values()}
    assert {"non-members", "Permission: Report"} <= {policy.name for policy in snapshot.policies.values()}


def test_the_event_of_a_dead_token_does_an_old_worker_no_harm(pool):
    pool.realm.set_attributes("web", {"backchannel.logout.url": ""})
    start(pool)
    old, new = pool.workers
    dead, alive = Session(pool.realm, "alice"), Session(pool.realm, "alice")
    assert old.ask("/reports", alive.token).source == "server"
    (stream,) = pool.redis.client.keys("*:logouts")
    dead.log_out()
    eventually(lambda: new.ask("/reports", dead.rpt).status == 401, 10, "the recheck finds it dead")
    eventually(lambda: b"logout" in pool.redis.client.xrange(stream)[-1][1], 5, "it is published")
    time.sleep(POLL_SECONDS)
    assert old.ask("/reports", alive.token).source == "cache"

    album = uuid.uuid4().hex  # It goes on reading events.
    assert old.ask(f"/albums/{album}", alive.token).status == 200
    assert new.ask(f"/close-album/{album}", alive.token).status == 200
    eventually(lambda: old.ask(f"/albums/{album}", alive.token).status == 403, 5, "the change arrives")
