"""The response headers that tell caches what to store."""

_PROXY_HEADERS = ("surrogate-control", "edge-control", "x-accel-expires", "x-reverse-proxy-ttl")


def is_proxy_caching_header(name: str) -> bool:
    """Whether a CDN or a reverse proxy obeys this header instead of `Cache-Control`.

    Each CDN has a targeted header (RFC 9213) of its own, such as `Cloudflare-CDN-Cache-Control`.
    """
    name = name.lower()
    return name in _PROXY_HEADERS or name.endswith("-cache-control")


def is_caching_header(name: str) -> bool:
    """Whether any cache, a browser's included, obeys this header."""
    return name.lower() in ("cache-control", "expires") or is_proxy_caching_header(name)
