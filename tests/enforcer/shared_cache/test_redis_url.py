"""The URL of the shared cache. The conformance tests use each form on real Redis."""

import pytest

from pep_middleware import ConfigError
from pep_middleware.config.syntax.redis_urls import Nodes, clean_redis_url, parse_nodes
from tests.support.fake_keycloak import FakeKeycloak
from tests.support.sites import Wsgi


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("parser_class=x", "unsupported query option"),
        ("redis_connect_func=x", "unsupported query option"),
        ("socket_keepalive_options=x", "unsupported query option"),
        ("rest-of-a-password=x@host", "unsupported query option"),
        ("socket_timeout=0", "positive number for socket_timeout"),
        ("socket_connect_timeout=nan", "positive number for socket_connect_timeout"),
        ("socket_read_size=0", "positive number for socket_read_size"),
        ("client_name=my+app", "no spaces for client_name"),
    ],
)
def test_an_option_that_would_fail_every_command_is_a_config_error(options, message):
    server = FakeKeycloak()
    with pytest.raises(ConfigError, match=message) as raised:
        Wsgi(server.config(shared_cache={"url": f"redis://127.0.0.1?{options}"}), server)
    assert "rest-of" not in str(raised.value)


@pytest.mark.parametrize(
    ("url", "nodes"),
    [
        ("redis+sentinel://a,b:1/my%20app", Nodes([("a", 26379), ("b", 1)], "my app", {}, {})),
        (
            "rediss+sentinel://me:p%40,w@[::1]:1/app/2?sentinel_password=other&decode_responses=true",
            Nodes(
                [("::1", 1)],
                "app",
                {"username": "me", "password": "p@,w", "ssl": True, "db": 2},
                {"password": "other"},
            ),
        ),
        ("redis+sentinel://[::1]:1,[::1]:2/app?db=3", Nodes([("::1", 1), ("::1", 2)], "app", {"db": 3}, {})),
        ("redis+cluster://a,[::1]:2/0", Nodes([("a", 6379), ("::1", 2)], "", {}, {})),
        (
            "rediss+cluster://:secret@a?socket_timeout=2",
            Nodes([("a", 6379)], "", {"password": "secret", "ssl": True, "socket_timeout": 2.0}, {}),
        ),
    ],
)
def test_sentinels_and_cluster_nodes(url, nodes):
    assert parse_nodes(clean_redis_url(url)) == nodes


@pytest.mark.parametrize(
    ("url", "message"),
    [
        ("redis+sentinel://:hidden@127.0.0.1", "/service/0"),
        ("redis+sentinel://:hidden@127.0.0.1/app/one", "/service/0"),
        ("redis+sentinel://:hidden@127.0.0.1,/app", "/service/0"),
        ("redis+sentinel://127.0.0.1:hidden/app", "/service/0"),
        ("redis+cluster://:hidden@127.0.0.1/1", "with no database"),
        ("redis+cluster://:hidden@127.0.0.1?db=1", "with no database"),
        ("redis+cluster://:hidden@127.0.0.1?port=1", "must be a URL such as"),
        ("redis+cluster://:hidden@127.0.0.1?ssl_ca_certs=ca.pem", "must be a URL such as"),
        ("redis+cluster://127.0.0.1?sentinel_password=hidden", "unsupported query option"),
        ("unix+cluster://:hidden@127.0.0.1", "must be a URL such as"),
        ("redis+other://:hidden@127.0.0.1", "must be a URL such as"),
    ],
)
def test_a_wrong_sentinel_or_cluster_url_is_a_config_error(url, message):
    server = FakeKeycloak()
    with pytest.raises(ConfigError, match=message) as raised:
        Wsgi(server.config(shared_cache={"url": url}), server)
    assert "hidden" not in str(raised.value)
