"""Signing in behind nginx, whose default buffer takes 4 KB of a response's headers."""

import random
import re
from contextlib import contextmanager

import httpx
import pytest

from tests.conformance.sign_in.live import LiveSite
from tests.support.processes import accepts_connections, free_port, running
from tests.support.realms import mapper
from tests.support.visitor import Visitor

_CONFIG = """
daemon off; master_process off; pid nginx.pid;
events {}
http {
  access_log off;
  client_body_temp_path .; proxy_temp_path .; fastcgi_temp_path .; uwsgi_temp_path .; scgi_temp_path .;
  server { listen 127.0.0.1:%d; location / { proxy_pass http://127.0.0.1:%d; %s } }
}
"""


@contextmanager
def nginx(folder, port, app_port, directives=""):
    (folder / "nginx.conf").write_text(_CONFIG % (port, app_port, directives))
    command = ["/usr/sbin/nginx", "-p", folder, "-c", "nginx.conf", "-e", "stderr"]
    with running(command, log=folder / "nginx.log", ready=lambda: accepts_connections(port)):
        yield


def sign_in(url, user):
    with httpx.HTTPTransport() as transport:
        return Visitor(transport).sign_in(url, user)


@pytest.fixture(scope="module")
def proxied(keycloak):
    """The site, nginx's port and the app's. alice's token names 110 groups."""
    port, app_port = free_port(), free_port()
    site = LiveSite(keycloak, f"http://127.0.0.1:{port}")
    rng = random.Random(1)
    groups = [rng.randbytes(20).hex() for _ in range(110)]
    realm = site.export() | {"groups": [{"name": name} for name in groups]}
    realm["users"][0]["groups"] = groups
    claim = {"claim.name": "groups", "access.token.claim": "true"}
    realm["clients"][0]["protocolMappers"] = [mapper("group-membership", claim)]
    with site.running(app_port, realm):
        yield site, port, app_port


@pytest.mark.parametrize("length", [1000, 2000, 2754, 2950])
def test_a_long_url_signs_in(proxied, tmp_path, length):
    site, port, app_port = proxied
    url = f"{site.url}/notes?{('tag=paper&' * 300)[:length]}"
    with nginx(tmp_path, port, app_port):
        page = sign_in(url, "bob")
    assert (page.status_code, str(page.url)) == (200, url)


def test_the_warning_for_a_large_token_names_the_settings_that_help(proxied, tmp_path, caplog):
    site, port, app_port = proxied
    with nginx(tmp_path, port, app_port):
        assert sign_in(f"{site.url}/notes", "alice").status_code == 502
    advice = re.findall("'(proxy_buffer[^']*)'", caplog.text)
    with nginx(tmp_path, port, app_port, "".join(f"{each};" for each in advice)):
        assert "/notes of alice" in sign_in(f"{site.url}/notes", "alice").text
