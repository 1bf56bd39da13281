"""Which clients share connections, and how many there are."""

import asyncio
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

from pep_middleware.client import AsyncAuthzClient, AuthzClient, ServerUnavailableError
from tests.support.concurrency import PATIENCE
from tests.support.configs import key_store
from tests.support.loopback import client_of, forwarding, server_tls

TRUSTING = {"truststore": key_store("authority.pem")}


@pytest.fixture
def listener(server):
    with forwarding(client_of(server)) as running:
        yield running


def connections(listener):
    return len({call.port for call in listener.seen})


def test_the_threads_of_many_clients_stay_within_one_limit(server, listener):
    config = server.config(auth_server_url=listener.url, connection_pool_size=2)
    with ExitStack() as stack, ThreadPoolExecutor(10) as threads:
        clients = [stack.enter_context(AuthzClient(config)) for _ in range(20)]
        assert all(threads.map(AuthzClient.obtain_token, clients))
    assert len(listener.seen) == 20
    assert connections(listener) <= 2


def test_the_tasks_of_many_clients_stay_within_one_limit(server, listener):
    config = server.config(auth_server_url=listener.url, connection_pool_size=2)

    async def main():
        clients = [AsyncAuthzClient(config) for _ in range(20)]
        await asyncio.gather(*(client.obtain_token() for client in clients))
        for client in clients:
            await client.aclose()

    asyncio.run(main())
    assert (len(listener.seen), connections(listener)) == (20, 2)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, 1),
        ({"socket_timeout_millis": 4000}, 2),
        ({"connection_timeout_millis": 4000}, 2),
        ({"client_keystore": key_store("client.pem")}, 2),
    ],
)
def test_only_equal_settings_share_a_connection(server, keys, expected):
    with forwarding(client_of(server), tls=server_tls()) as listener:
        config = server.config(auth_server_url=listener.url, **TRUSTING)
        with AuthzClient(config) as first, AuthzClient(server.config(**config, **keys)) as second:
            first.obtain_token()
            second.obtain_token()
    assert connections(listener) == expected


@pytest.mark.parametrize(
    ("host", "lax", "strict"),
    [
        ("localhost", TRUSTING, {}),
        ("localhost", TRUSTING, {"truststore": key_store("stranger.pem")}),
        ("localhost", {"disable_trust_manager": True}, {}),
        ("127.0.0.1", TRUSTING | {"allow_any_hostname": True}, TRUSTING),
    ],
)
def test_a_client_does_not_get_a_connection_that_it_would_not_trust(server, host, lax, strict):
    with forwarding(client_of(server), tls=server_tls()) as listener:
        url = f"https://{host}:{listener.port}"
        with AuthzClient(server.config(auth_server_url=url, **lax)) as first:
            first.obtain_token()
            with pytest.raises(ServerUnavailableError, match="'truststore'"):
                AuthzClient(server.config(auth_server_url=url, **strict)).obtain_token()


def test_a_client_with_a_proxy_does_not_get_a_direct_connection(server, listener):
    config = server.config(auth_server_url=listener.url)
    with (
        forwarding(client_of(server)) as proxy,
        AuthzClient(config) as direct,
        AuthzClient(config | {"proxy-url": proxy.url}) as proxied,
    ):
        direct.obtain_token()
        proxied.obtain_token()
    assert (len(listener.seen), len(proxy.seen)) == (1, 1)


def test_the_last_client_to_close_closes_the_connection(server):
    closed = threading.Event()
    with forwarding(client_of(server), on_close=closed.set) as listener:
        config = server.config(auth_server_url=listener.url)
        with AuthzClient(config) as first:
            first.obtain_token()
            with AuthzClient(config) as second:
                second.obtain_token()
            first.obtain_token()
        assert closed.wait(PATIENCE)
    assert connections(listener) == 1


@pytest.mark.parametrize("is_connected", [False, True])
def test_a_call_that_is_cancelled_at_any_point_leaves_the_only_connection_usable(
    server, listener, is_connected
):
    async def cancel_each_a_step_later():
        config = server.config(auth_server_url=listener.url, connection_pool_size=1)
        async with AsyncAuthzClient(config) as client:
            for steps in range(40):
                if not is_connected:
                    await client.aclose()
                task = asyncio.create_task(client.obtain_token())
                for _ in range(steps):
                    await asyncio.sleep(0)
                task.cancel()
                await asyncio.gather(task, return_exceptions=True)
                # Not an answer that was left over from the cancelled call.
                assert await client.find_resources(name="None such") == []

    asyncio.run(cancel_each_a_step_later())
