"""Headers by which a CDN or a reverse proxy caches a response, whatever `Cache-Control` says."""

PROXY_CACHING = (
    "CDN-Cache-Control",
    "Cloudflare-CDN-Cache-Control",
    "Akamai-Cache-Control",
    "Netlify-CDN-Cache-Control",
    "X-LiteSpeed-Cache-Control",
    "Surrogate-Control",
    "Edge-Control",
    "X-Accel-Expires",
    "X-Reverse-Proxy-TTL",
)
