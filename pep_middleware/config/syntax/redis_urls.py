"""The URL of the shared cache, which an app often shares with its other uses of Redis."""

import math
from urllib.parse import parse_qsl, urlencode

from ..extras import needs_extra

_POSITIVE = ("socket_timeout", "socket_connect_timeout", "socket_read_size")
_NAMES = ("client_name", "lib_name", "lib_version")
_HONOURED = (
    *("db", "username", "password", "host", "port", "path", "socket_keepalive", "health_check_interval"),
    *_POSITIVE,
    *_NAMES,
)
# The store depends on its own choice of these: replies as bytes, one retry, and a connection for each thread.
_IGNORED = (
    *("decode_responses", "encoding", "encoding_errors", "protocol", "legacy_responses"),
    *("retry_on_timeout", "retry_on_error", "max_connections"),
)


def clean_redis_url(url: str) -> str:
    """Check the URL, and return it without the options that the shared cache sets for itself."""
    try:
        import redis
    except ImportError:
        raise ValueError(needs_extra("redis")) from None
    address, _, query = url.partition("#")[0].partition("?")
    options = parse_qsl(query)
    if not all(name in _HONOURED + _IGNORED or name.startswith("ssl_") for name, _ in options):
        # Not named, because it may be the end of a password with a raw "?".
        raise ValueError(f"has an unsupported query option; use ssl_* or {', '.join(_HONOURED)}")
    try:
        pool = redis.ConnectionPool.from_url(url)
        pool.make_connection()  # Nothing connects until the first command.
    except Exception:  # Each of redis-py's options fails in its own way.
        raise ValueError("must be a URL such as redis://host:6379/0, rediss://host or unix:///path") from None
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
