"""Query options in the URL of the shared cache."""

import pytest

from pep_middleware import ConfigError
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
