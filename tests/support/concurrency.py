"""Many callers at once, brought to a known point before the server answers."""

import sys
import threading
import time

import anyio

from tests.support.app_calls import call_asgi

PATIENCE = 30  # Seconds. Only a failing test waits this long.


def in_threads(site, specs, server, kind):
    """The statuses. The server holds calls of this kind until every caller waits."""
    release, statuses = threading.Event(), [None] * len(specs)
    usual = server.scripts.get(kind, lambda _: None)

    def held(call):
        release.wait(PATIENCE)
        return usual(call)

    def send(number):
        statuses[number] = site.call(specs[number]).status

    server.scripts[kind] = held
    threads = [threading.Thread(target=send, args=(number,), daemon=True) for number in range(len(specs))]
    for thread in threads:
        thread.start()
    try:
        until_all_wait(threads)
    finally:
        release.set()
    for thread in threads:
        thread.join(PATIENCE)
    server.scripts[kind] = usual
    return statuses


def until_all_wait(threads):
    deadline = time.monotonic() + PATIENCE
    while True:
        frames = sys._current_frames()
        places = [frames[thread.ident].f_code for thread in threads if thread.ident in frames]
        if all(place is threading.Condition.wait.__code__ for place in places):
            return
        assert time.monotonic() < deadline, "some callers neither finish nor wait"
        time.sleep(0.001)


def hold(server, kind):
    """Within an event loop: calls of this kind wait until the returned event is set."""
    release, usual = anyio.Event(), server.scripts.get(kind, lambda _: None)

    async def held(call):
        await release.wait()
        return usual(call)

    server.scripts[kind] = held
    return release


def in_tasks(site, specs, server, kind):
    statuses = [None] * len(specs)

    async def send(number):
        statuses[number] = (await call_asgi(site.app, specs[number])).status

    async def main():
        release = hold(server, kind)
        async with anyio.create_task_group() as group:
            for number in range(len(specs)):
                group.start_soon(send, number)
            await all_blocked()
            release.set()

    anyio.run(main)
    return statuses


async def all_blocked():
    """Until no task can go on. It suits flows that use no thread and no socket."""
    for _ in range(100):
        await anyio.lowlevel.checkpoint()


def at_once(site, specs, server, kind):
    return (in_tasks if site.is_async else in_threads)(site, specs, server, kind)
