"""The background work after a fork, under green threads, in a frozen process, and at exit."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import closing, contextmanager

import pytest

from tests.conformance.green_app import GEVENT
from tests.conformance.operations.relay import Fault, Relay
from tests.conformance.operations.workers import Caller, eventually, serving, write_site
from tests.conformance.withdrawal.clinic import clinic, config, fresh_rpt, user_path
from tests.support.paths import ROOT
from tests.support.processes import accepts_connections, free_port, running

QUICK = {"recheck-interval": 500}
GREEN = {"gevent": f"{GEVENT} --preload", "eventlet": "{app} {port}"}

_ONE_REQUEST = """
import json, os, sys
from pep_middleware import PolicyEnforcer

enforcer = PolicyEnforcer(json.loads(os.environ["CONFIG"]))
enforcer.context_for(os.environ["TOKEN"]).require("Charts", "view")
print("admitted", flush=True)
sys.stdin.readline()
enforcer.context_for(os.environ["TOKEN"])
sys.stdin.readline()
"""


def rpt_of(realm, name):
    return fresh_rpt(realm, realm.token(name))["access_token"]


def check_that_a_disabled_user_is_refused(realm, workers, rpt):
    assert {worker.ask("/charts/1", rpt).status for worker in workers} == {200}
    realm.admin("PUT", user_path(realm, "alice"), json={"enabled": False})
    eventually(lambda: {worker.ask("/charts/1", rpt).status for worker in workers} == {401}, 15, "401")


@contextmanager
def frozen(pid):
    os.kill(pid, signal.SIGSTOP)
    try:
        yield
    finally:
        os.kill(pid, signal.SIGCONT)


def test_workers_that_were_forked_while_it_ran(keycloak, tmp_path):
    with clinic(keycloak) as realm:
        rpt = rpt_of(realm, "alice")
        write_site(tmp_path, "site", config(realm, "RPT", **QUICK))
        with serving(
            "sync", tmp_path, processes=2, environment={"BEFORE_FORK": f"/site/charts/1 {rpt}"}
        ) as workers:
            for worker in workers:
                worker.site = "site"
            check_that_a_disabled_user_is_refused(realm, workers, rpt)


@pytest.mark.parametrize("library", GREEN)
def test_green_threads(keycloak, library, tmp_path):
    port = free_port()
    command = GREEN[library].format(port=port, app="tests.conformance.green_app")
    with (
        clinic(keycloak) as realm,
        running(
            [sys.executable, "-m", *command.split()],
            log=tmp_path / "server.log",
            ready=lambda: accepts_connections(port),
            env=os.environ | {"CONFIG": json.dumps(config(realm, "RPT", **QUICK))},
            cwd=ROOT,
        ),
        closing(Caller(port)) as worker,
    ):
        check_that_a_disabled_user_is_refused(realm, [worker], rpt_of(realm, "alice"))


def test_a_frozen_worker_does_not_use_its_old_copy(keycloak, tmp_path):
    with clinic(keycloak) as realm, serving("async", tmp_path) as (worker,):
        write_site(tmp_path, "site", config(realm, "policy-sync", **{"policy-sync": {"interval": 500}}))
        worker.site = "site"
        token = realm.token("alice")
        eventually(lambda: worker.ask("/charts/1", token).source == "local", 30, "a local decision")
        with frozen(worker.pid):
            realm.create_resource(
                "api", {"name": "Private", "uris": ["/charts/1"], "resource_scopes": ["view"]}
            )
            time.sleep(11)  # A read that is under way may take two timeouts.
        assert worker.ask("/charts/1", token).status == 403


def test_a_call_that_hangs_does_not_delay_the_exit(keycloak):
    with clinic(keycloak) as realm, closing(Relay(keycloak.url)) as relay:
        keys = config(realm, "default", **QUICK) | {
            "auth-server-url": relay.url,
            "socket-timeout-millis": 600_000,
        }
        environment = os.environ | {"CONFIG": json.dumps(keys), "TOKEN": realm.token("alice")}
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        with subprocess.Popen([sys.executable, "-c", _ONE_REQUEST], env=environment, **pipes) as process:
            try:
                assert process.stdout.readline() == "admitted\n"
                relay.become(Fault.SILENT)
                relay.calls.clear()
                print(file=process.stdin, flush=True)
                eventually(relay.calls.total, 15, "a call in the background")
                process.communicate("\n", timeout=30)
            finally:
                process.kill()
        assert process.returncode == 0
