"""The background thread, which runs wherever there is no stand-in PDP."""

import gc
import os
import threading
import time
import warnings
import weakref

import httpx
import pytest
from starlette.testclient import TestClient

from tests.enforcer.policy_sync.charts import Site
from tests.support.sites import EVERYTHING, FastApi


def eventually(condition):
    deadline = time.monotonic() + 20
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def hold_a_read(server, start=lambda: None):
    """Wait until the thread is within a read. It stays there until the returned event is set."""
    held, released = threading.Event(), threading.Event()

    def hold(_):
        held.set()
        released.wait(20)

    server.scripts["admin"] = hold
    start()
    assert held.wait(20)
    return released


def threaded(server, **sync):
    site = Site(
        server.synced(sync={"interval": 100} | sync), None, http_client=httpx.Client(transport=server)
    )
    site.server = server
    return site


@pytest.fixture
def site(server):
    site = threaded(server)
    yield site
    site.components.sync.stop()


def test_no_request_waits_for_a_read_and_a_withdrawal_needs_none(server, site):
    released = hold_a_read(server, start=lambda: site.get("/charts/1"))
    assert site.ask("carol") == (200, "server")
    released.set()
    eventually(lambda: site.ask("carol") == (200, "local"))
    server.withdraw()
    copy = site.components.sync.copy
    before = copy.snapshot
    eventually(lambda: copy.snapshot is not before and copy.snapshot.is_settled)
    eventually(lambda: site.ask("carol") == (403, "local"))


def test_after_a_freeze_the_server_decides_until_the_next_read(server, site, monkeypatch):
    eventually(lambda: site.ask("carol") == (200, "local"))
    token, real_time, released = server.token("carol"), time.time, hold_a_read(server)
    monkeypatch.setattr(time, "time", lambda: real_time() + 120)
    assert site.ask(token) == (200, "server")
    released.set()
    eventually(lambda: site.ask(token) == (200, "local"))


def test_a_forked_worker_has_its_own_thread(server, site):
    eventually(lambda: site.ask("carol") == (200, "local"))
    token, released = server.token("carol"), hold_a_read(server)  # So it holds no lock of the PDP's.
    with warnings.catch_warnings(action="ignore"):
        child = os.fork()
    if child == 0:
        status = 1
        try:
            server.scripts.clear()
            server.withdraw()
            eventually(lambda: site.ask(token) == (403, "local"))
            status = 0
        finally:
            os._exit(status)
    released.set()
    assert os.waitpid(child, 0)[1] == 0


def test_the_reads_end_with_the_middleware(server):
    sites = [threaded(server)]
    eventually(lambda: sites[0].ask("carol") == (200, "local"))
    sync = weakref.ref(sites.pop().components.sync)
    eventually(lambda: gc.collect() >= 0 and sync() is None)


def test_the_reads_end_at_shutdown_and_start_again(server):
    clients = [httpx.Client(transport=server), httpx.AsyncClient(transport=server)]
    app, before = (
        FastApi(server.synced(), None, EVERYTHING, http_client=clients).app,
        set(threading.enumerate()),
    )
    for _ in range(2):
        server.calls.clear()
        with TestClient(app) as client:
            assert client.get("/charts/1").status_code == 401
            eventually(lambda: server.made("admin"))
        eventually(lambda: not [each for each in set(threading.enumerate()) - before if "pep-" in each.name])
