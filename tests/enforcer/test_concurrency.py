"""Event loops, threads, forks, and callers that give up."""

import builtins
import json
import os
import signal
import socket
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from random import Random

import anyio
import httpx
import pytest

from tests.support.app_calls import RequestSpec, call_asgi, exchange
from tests.support.concurrency import PATIENCE, all_blocked, hold, until_all_wait
from tests.support.fake_keycloak import rule
from tests.support.loopback import client_of, forwarding
from tests.support.sites import Asgi, AsyncDjango, Django, FastApi, Flask, Wsgi

ASYNC_SITES = pytest.mark.parametrize(
    ("kind", "loop"), [(Asgi, "asyncio"), (Asgi, "trio"), (AsyncDjango, "asyncio")]
)
SHARED_CALLS = ["discovery", "keys", "own token", "lookup", "decision"]


@pytest.fixture
def alice(server):
    server.add("Album", "/album", to=["alice"])
    return server.token("alice")


class Heartbeat:
    """`wait` returns only if the event loop runs meanwhile, so it fails where it blocks the loop."""

    def __init__(self):
        self.waited = []
        self._beat = threading.Event()

    def wait(self, name):
        self._beat.clear()
        self.waited.append((name, self._beat.wait(PATIENCE)))

    async def during(self, function, *arguments):
        async def beat():
            while True:
                self._beat.set()
                await anyio.sleep(0.001)

        async with anyio.create_task_group() as group:
            group.start_soon(beat)
            result = await function(*arguments)
            group.cancel_scope.cancel()
        return result


@ASYNC_SITES
def test_blocking_hooks_leave_the_loop_running(server, alice, kind, loop):
    heartbeat, config = Heartbeat(), server.config(claim_information_point={"mine": {}})
    site = kind(
        lambda request: heartbeat.wait("config") or config,
        server,
        token_source=lambda request: heartbeat.wait("token_source") or server.token("bob"),
        claim_providers={"mine": lambda config, request: heartbeat.wait("provider") or {}},
        on_deny=lambda request, decision: heartbeat.wait("on_deny"),
    )
    assert (
        anyio.run(heartbeat.during, call_asgi, site.app, RequestSpec("GET", "/album"), backend=loop).status
        == 403
    )
    assert heartbeat.waited == [(name, True) for name in ("config", "token_source", "provider", "on_deny")]


def watch_for_blocking(monkeypatch):
    """Notes the calls on this thread that can block."""
    found, thread = [], threading.get_ident()

    def watch(owner, name, blocks=lambda *_: True):
        function = getattr(owner, name)

        def watched(*arguments, **keywords):
            if threading.get_ident() == thread and blocks(*arguments):
                found.append((name, arguments[:1]))
            return function(*arguments, **keywords)

        monkeypatch.setattr(owner, name, watched)

    for name in ("connect", "send", "sendall", "recv", "recv_into"):
        watch(socket.socket, name, lambda connection, *_: connection.getblocking())
    watch(socket, "getaddrinfo", lambda host, *_: host != "127.0.0.1" and host != b"127.0.0.1")
    for owner, name in [(builtins, "open"), (sys.modules["io"], "open"), (os, "open"), (os, "stat")]:
        watch(owner, name)
    return found


@ASYNC_SITES
def test_no_socket_or_file_blocks_the_loop(server, alice, kind, loop, tmp_path, monkeypatch):
    heartbeat, file = Heartbeat(), tmp_path / "keycloak.json"
    for name in SHARED_CALLS:
        server.scripts[name] = lambda call: heartbeat.wait(call.kind)
    server.scripts["other"] = lambda call: (
        heartbeat.wait("claim service") or httpx.Response(200, json={"a": "1"})
    )

    async def send_request(site):
        answer = await call_asgi(site.app, RequestSpec("GET", "/album", alice))
        granted = await site.context.apermitted(["Album"])
        await site.context.async_client.aclose()
        return answer.status, granted

    async def main():
        await send_request(kind(lambda _: file))  # Libraries import some of their parts on first use.
        site = kind(lambda _: file)
        heartbeat.waited.clear()
        with monkeypatch.context() as patches:
            blocking = watch_for_blocking(patches)
            return await send_request(site), blocking

    with forwarding(client_of(server)) as listener:
        service = {"http": {"url": f"{listener.url}/claims"}}
        file.write_text(
            json.dumps(server.config(auth_server_url=listener.url, claim_information_point=service))
        )
        assert anyio.run(heartbeat.during, main, backend=loop) == ((200, ["Album"]), [])
    assert set(heartbeat.waited) == {(name, True) for name in (*SHARED_CALLS, "claim service")}


async def after_one_gives_up(site, server, kind, token, quitter):
    """Three callers share a call that the server holds, and one is cancelled. Gives the others' statuses."""
    release, statuses = hold(server, kind), []
    scopes = [anyio.CancelScope() for _ in range(3)]

    async def send_request(scope):
        with scope:
            statuses.append((await call_asgi(site.app, RequestSpec("GET", "/album", token))).status)

    with anyio.fail_after(PATIENCE):
        async with anyio.create_task_group() as group:
            for scope in scopes:
                group.start_soon(send_request, scope)
                await all_blocked()
            assert statuses == []
            scopes[quitter].cancel()
            await all_blocked()
            release.set()
    return statuses


@pytest.mark.parametrize("quitter", [0, 1], ids=["the first", "a later one"])
@pytest.mark.parametrize("kind", SHARED_CALLS)
def test_a_cancelled_caller_does_not_fail_those_who_share_its_call(server, alice, loop, kind, quitter):
    site = Asgi(server.config(), server)
    assert anyio.run(after_one_gives_up, site, server, kind, alice, quitter, backend=loop) == [200, 200]
    assert len(site.served) == 2


@pytest.mark.parametrize("quitter", [0, 1], ids=["the first", "a later one"])
def test_a_cancelled_caller_does_not_use_up_the_fetch_of_a_new_key(server, alice, loop, quitter):
    site = Asgi(server.config(), server)
    assert site.get("/album", alice).status == 200
    server.pdp.rotate_keys()
    token = server.token("alice")
    assert anyio.run(after_one_gives_up, site, server, "keys", token, quitter, backend=loop) == [200, 200]


def test_cancelled_callers_give_their_connections_back(server, alice, loop):
    site = Asgi(server.config(connection_pool_size=1), server)

    async def main():
        for _ in range(3):
            hold(server, "decision")
            async with anyio.create_task_group() as group:
                group.start_soon(call_asgi, site.app, RequestSpec("GET", "/album", alice))
                await all_blocked()
                group.cancel_scope.cancel()
            server.scripts.clear()
        return await call_asgi(site.app, RequestSpec("GET", "/album", alice))

    assert anyio.run(main, backend=loop).status == 200
    assert (len(server.made("decision")), len(site.served)) == (4, 1)


def test_an_answer_under_way_is_not_kept_past_an_invalidation(server, loop):
    albums = server.add("Albums", "/albums/*", to=["alice", "bob"])
    site, alice, bob = Asgi(server.config(), server), server.token("alice"), server.token("bob")
    assert site.get("/albums/1", bob).status == 200

    async def main():
        release = anyio.Event()

        async def late(call):
            response = server.pdp.transport.handle_request(call.request)
            await release.wait()
            return response

        server.scripts["decision"] = late
        async with anyio.create_task_group() as group:
            group.start_soon(call_asgi, site.app, RequestSpec("GET", "/albums/1", alice))
            await all_blocked()
            server.grant(albums, ["bob"])
            site.context.invalidate()
            release.set()

    anyio.run(main, backend=loop)
    server.scripts.clear()
    assert len(site.served) == 2
    assert site.get("/albums/1", alice).status == 403


@pytest.mark.parametrize("kind", [Flask, Django, Asgi], ids=["Flask", "Django", "a loop in each thread"])
def test_threads_never_get_each_others_decisions(server, kind):
    users = ["alice", "bob"]
    for number in range(6):
        server.add(f"Album {number}", f"/albums/{number}", to=[users[number % 2]])
    entry = rule("/albums/{id}", claims={"id": "{request.pathParameter['id']}"})
    site = kind(
        server.config(entry, path_cache={"max-entries": 2}, decision_cache={"max-entries": 2}), server
    )
    tokens, random = [server.token(user) for user in users], Random(1)
    cases = [(random.randrange(2), random.randrange(6)) for _ in range(80)]

    def send_request(case):
        if case == (0, 0) and site.served:
            site.context.invalidate()
        return site.call(RequestSpec("GET", f"/albums/{case[1]}", tokens[case[0]])).status

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-4)
    try:
        with ThreadPoolExecutor(8) as pool:
            statuses = list(pool.map(send_request, cases))
    finally:
        sys.setswitchinterval(interval)
    assert statuses == [200 if number % 2 == user else 403 for user, number in cases]
    for context in (served.context for served in site.served):
        number = int(context.decision.path[-1])
        assert context.claims["preferred_username"] == users[number % 2]
        assert [each.claims for each in context.permissions] == [{"id": {str(number)}}]


def in_a_child(function):
    """The status that `function` returns in a forked process, or None if it hangs or raises."""
    reading, writing = os.pipe()
    if (child := os.fork()) == 0:
        try:
            signal.signal(signal.SIGALRM, signal.SIG_DFL)
            signal.alarm(PATIENCE)
            os.write(writing, str(function()).encode())
        finally:
            os._exit(0)
    os.close(writing)
    os.waitpid(child, 0)
    with open(reading) as pipe:
        return json.loads(pipe.read() or "null")


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
class TestFork:
    @pytest.mark.parametrize("kind", SHARED_CALLS)
    def test_a_child_does_not_wait_for_a_call_of_its_parents(self, server, alice, kind):
        site, release = Wsgi(server.config(connection_pool_size=1), server), threading.Event()
        thread = threading.Thread(target=site.get, args=("/album", alice))
        server.scripts[kind] = lambda _: (
            threading.current_thread() is thread and release.wait(PATIENCE) and None
        )
        thread.start()
        try:
            until_all_wait([thread])
            assert in_a_child(lambda: site.get("/album", alice).status) == 200
        finally:
            release.set()
            thread.join()
        assert len(site.served) == 1

    def test_a_child_opens_its_own_connections(self, server, alice):
        with forwarding(client_of(server)) as listener:
            site = Wsgi(
                server.config(auth_server_url=listener.url, decision_cache={"lifespan": 0}, path_cache={})
            )
            assert site.get("/album", alice).status == 200
            (parents,) = {call.port for call in listener.seen}
            listener.seen.clear()
            assert in_a_child(lambda: site.get("/album", alice).status) == 200
            ports = {call.port for call in listener.seen}
            assert len(ports - {parents}) == len(ports) == 1
            assert site.get("/album", alice).status == 200
            assert listener.seen[-1].port == parents
            site.context.client.close()


def test_connections_are_closed_at_shutdown(server, alice, loop):
    closed = threading.Event()

    async def main(site):
        assert (await call_asgi(site.app, RequestSpec("GET", "/album", alice))).status == 200
        assert not closed.is_set()
        await exchange(
            site.app, {"type": "lifespan"}, [{"type": "lifespan.startup"}, {"type": "lifespan.shutdown"}]
        )
        assert await anyio.to_thread.run_sync(closed.wait, PATIENCE)

    with forwarding(client_of(server), on_close=closed.set) as listener:
        anyio.run(main, FastApi(server.config(auth_server_url=listener.url)), backend=loop)
