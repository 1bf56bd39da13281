"""The URL of the shared cache, which an app often shares with its other uses of Redis."""

import math
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import parse_qsl, unquote, urlencode, urlsplit

from ..extras import needs_extra

_POSITIVE = ("socket_timeout", "socket_connect_timeout", "socket_read_size")
_NAMES = ("client_name", "lib_name", "lib_version")
_HONOURED = (
    *("db", "username", "password", "host", "port", "path", "socket_keepalive", "health_check_interval"),
    *_POSITIVE,
    *_NAMES,
)
_FOR_SENTINELS = ("sentinel_username", "sentinel_password")
# The store depends on its own choice of these: replies as bytes, one retry, and a connection for each thread.
_IGNORED = (
    *("decode_responses", "encoding", "encoding_errors", "protocol", "legacy_responses"),
    *("retry_on_timeout", "retry_on_error", "max_connections"),
)
_EXAMPLES = {
    "": "redis://host:6379/0, rediss://host or unix:///path",
    "sentinel": "redis+sentinel://host1:26379,host2:26379/service/0",
    "cluster": "redis+cluster://host1:6379,host2:6379, with no database",
}


@dataclass(frozen=True, slots=True)
class Nodes:
    """A Sentinel or Cluster URL, in the terms of redis-py's clients."""

    addresses: list[tuple[str, int]]
    service: str
    """The name under which Sentinel knows the primary."""
    options: dict[str, Any] = field(repr=False)
    sentinel_credentials: dict[str, str] = field(repr=False)


def topology(url: str) -> str:
    """`sentinel`, `cluster`, or empty for a single server."""
    return url.partition("://")[0].partition("+")[2]


def parse_nodes(url: str) -> Nodes:
    from redis.connection import parse_url

    parts = urlsplit(url)
    scheme, _, kind = parts.scheme.partition("+")
    if scheme not in ("redis", "rediss"):
        raise ValueError("not over TCP")
    credentials, _, hosts = parts.netloc.rpartition("@")
    service = ""
    database = parts.path.strip("/")
    default_port = 6379
    if kind == "sentinel":
        service, _, database = database.partition("/")
        default_port = 26379
        if not service:
            raise ValueError("no service")
    addresses = [_address(host, default_port) for host in hosts.split(",")]
    without_hosts = f"{scheme}://{credentials}@?{parts.query}"
    options: dict[str, Any] = parse_url(without_hosts)  # type: ignore[no-untyped-call]
    if options.pop("connection_class", None):
        options["ssl"] = True
    if options.keys() & {"host", "port", "path"}:
        raise ValueError("an address in the query")
    if number := options.pop("db", int(database or 0)):
        if kind == "cluster":
            raise ValueError("a cluster has one database")
        options["db"] = number
    for_sentinels = {name.partition("_")[2]: options.pop(name) for name in _FOR_SENTINELS if name in options}
    return Nodes(addresses, unquote(service), options, for_sentinels)


def _address(host: str, default_port: int) -> tuple[str, int]:
    parts = urlsplit(f"//{host}")
    if not parts.hostname:
        raise ValueError("no host")
    return parts.hostname, parts.port or default_port


def clean_redis_url(url: str) -> str:
    """Check the URL, and return it without the options that the shared cache sets for itself."""
    try:
        import redis
    except ImportError:
        raise ValueError(needs_extra("redis")) from None
    kind = topology(url)
    if kind not in _EXAMPLES:
        raise ValueError(f"must be a URL such as {'; '.join(_EXAMPLES.values())}")
    honoured: tuple[str, ...] = _HONOURED
    if kind == "sentinel":
        honoured += _FOR_SENTINELS
    address, _, query = url.partition("#")[0].partition("?")
    options = parse_qsl(query)
    if not all(name in honoured + _IGNORED or name.startswith("ssl_") for name, _ in options):
        # Not named, because it may be the end of a password with a raw "?".
        raise ValueError(f"has an unsupported query option; use ssl_* or {', '.join(honoured)}")
    try:
        if kind:
            settings = parse_nodes(url).options
            connection_class = redis.SSLConnection if settings.pop("ssl", False) else redis.Connection
            pool = redis.ConnectionPool(connection_class=connection_class, **settings)
        else:
            pool = redis.ConnectionPool.from_url(url)
        pool.make_connection()  # Nothing connects until the first command.
    except Exception:  # Each of redis-py's options fails in its own way.
        raise ValueError(f"must be a URL such as {_EXAMPLES[kind]}") from None
    for name, value in options:
        if name in _POSITIVE and not _is_positive(value):
            raise ValueError(f"must have a positive number for {name}")
        if name in _NAMES and not all("!" <= character <= "~" for character in value):
            raise ValueError(f"must have ASCII text with no spaces for {name}")
    kept = urlencode([(name, value) for name, value in options if name not in _IGNORED])
    return f"{address}?{kept}" if kept else address


def _is_positive(value: str) -> bool:
    try:
        return 0 < float(value) < math.inf
    except ValueError:
        return False
