"""redis-py's client for each form of URL: one server, Sentinel or Cluster."""

from typing import Any, Protocol

from ...config.syntax.redis_urls import parse_nodes, topology

TIMEOUT_SECONDS = 0.5


class Client(Protocol):
    redis: Any

    def reconnect(self) -> None:
        """Drop the idle connections, which after a failover still lead to the old primary."""

    def primary(self, key: str) -> str:
        """The address of the server that now holds the key, or empty if the URL hides failovers."""


def connect(url: str) -> Client:
    """A Cluster's client calls its nodes at once, so this may block and raise."""
    match topology(url):
        case "sentinel":
            return _Sentinel(url)
        case "cluster":
            return _Cluster(url)
        case _:
            return _Server(url)


def _defaults() -> dict[str, Any]:
    import redis
    from redis.backoff import NoBackoff
    from redis.retry import Retry

    return {
        "socket_timeout": TIMEOUT_SECONDS,
        "socket_connect_timeout": TIMEOUT_SECONDS,
        "retry": Retry(NoBackoff(), 1, (redis.ConnectionError,)),  # Once, for a connection that sat idle.
        "protocol": 2,
    }


class _Server:
    def __init__(self, url: str) -> None:
        import redis

        self.redis: Any = redis.Redis.from_url(url, **_defaults())

    def reconnect(self) -> None:
        self.redis.connection_pool.disconnect(inuse_connections=False)

    def primary(self, key: str) -> str:
        return ""


class _Sentinel:
    def __init__(self, url: str) -> None:
        from redis.sentinel import Sentinel

        nodes = parse_nodes(url)
        options = _defaults() | nodes.options
        common = {name: options[name] for name in options.keys() - {"db", "username", "password"}}
        sentinels: Any = Sentinel(nodes.addresses, sentinel_kwargs=common | nodes.sentinel_credentials)
        self.redis: Any = sentinels.master_for(nodes.service, **options)

    def reconnect(self) -> None:
        self.redis.connection_pool.disconnect(inuse_connections=False)

    def primary(self, key: str) -> str:
        return "{}:{}".format(*self.redis.connection_pool.master_address)


class _Cluster:
    def __init__(self, url: str) -> None:
        from redis.cluster import ClusterNode, RedisCluster

        nodes = parse_nodes(url)
        named = [ClusterNode(host, port) for host, port in nodes.addresses]  # type: ignore[no-untyped-call]
        self.redis: Any = RedisCluster(
            startup_nodes=named,
            dynamic_startup_nodes=False,  # The URL's names outlast the addresses behind them.
            require_full_coverage=False,
            **(_defaults() | nodes.options),
        )

    def reconnect(self) -> None:
        """The client follows a failover by itself."""

    def primary(self, key: str) -> str:
        return str(self.redis.get_node_from_key(key).name)
