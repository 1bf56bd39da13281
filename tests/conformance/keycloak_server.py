"""Fetches and runs real Keycloak on loopback.

A start takes most of a minute. To pay that once, run a server by hand and point the tests at it:

    .venv/bin/python -m tests.conformance.keycloak_server --port 8280
    KEYCLOAK_URL=http://localhost:8280 .venv/bin/pytest tests/conformance

`--version` takes any release from 22 on that Maven Central serves. Each version and port has its own
installation, data and certificates in the cache folder, so servers on different ports run side by side. HTTPS
is on the port plus 363 (8543 for 8180). The administrator is admin/admin. Ctrl-C or SIGTERM stops the server.
Restart it after changing a policy in `scripts/`.
"""

import argparse
import fcntl
import io
import json
import os
import re
import shutil
import signal
import sys
import tarfile
import tempfile
import zipfile
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path

import httpx

from tests.conformance.tools import cache_folder, find_tool, maven, run_tool
from tests.support.processes import accepts_connections, running
from tests.table.certificates import Certificates

VERSION = "26.7.3"
DEFAULT_PORT = 8180  # Where the Keycloak project's own quickstarts expect it.
HTTPS_OFFSET = 363
SCRIPTS = Path(__file__).with_name("scripts")


class Keycloak:
    """A running server, and its administration API."""

    def __init__(self, url):
        self.url = url.rstrip("/")
        self.port = httpx.URL(url).port
        self._http = httpx.Client(base_url=self.url, timeout=120, trust_env=False)

    def close(self):
        self._http.close()

    @cached_property
    def release(self):
        """The version as the server spells it, such as `24.0.5`."""
        return self.admin("GET", "/admin/serverinfo").json()["systemInfo"]["version"]

    @cached_property
    def time_zone(self):
        return self.admin("GET", "/admin/serverinfo").json()["systemInfo"]["userTimezone"]

    @property
    def version(self):
        """The version as a tuple, such as `(24, 0, 5)`."""
        return _numbers(self.release)

    @property
    def certificates(self):
        folder = _home(self.release, self.port) / "data" / "tls"
        if not folder.is_dir():
            raise RuntimeError(f"HTTPS needs a server started by {__name__}, and {self.url} was not.")
        return Certificates(folder)

    @property
    def https_url(self):
        """Trust it with `certificates.ssl_context()`. It asks for a client certificate but requires none."""
        return f"https://localhost:{self.port + HTTPS_OFFSET}"

    @property
    def kcadm(self):
        """The admin command of this version, which is fetched if the server came from elsewhere."""
        home = _home(self.release, self.port)
        _install(self.release, home)
        return home / "bin" / "kcadm.sh"

    def is_ready(self):
        try:
            return self._http.get("/realms/master").status_code == 200
        except httpx.TransportError:
            return False

    def admin(self, method, path, **options):
        """Call `path` (such as `/admin/realms/NAME/users`) as the administrator; raise unless it succeeds.

        A path that does not start with `/admin/` is taken as relative to `/admin/realms/`.
        """
        if not path.startswith("/admin/"):
            path = f"/admin/realms/{path.lstrip('/')}"
        # The administrator's token lasts a minute and lists the realms that existed when it was issued.
        login = {"grant_type": "password", "client_id": "admin-cli", "username": "admin", "password": "admin"}
        token = _checked(self._http.post("/realms/master/protocol/openid-connect/token", data=login)).json()
        headers = {"Authorization": f"Bearer {token['access_token']}", **options.pop("headers", {})}
        return _checked(self._http.request(method, path, headers=headers, **options))

    def import_realm(self, realm):
        """Create a realm from an export, in place of any that has its name."""
        self.delete_realm(realm["realm"])
        self.admin("POST", "/admin/realms", json=realm)

    def delete_realm(self, name):
        try:
            self.admin("DELETE", f"/admin/realms/{name}")
        except httpx.HTTPStatusError as error:
            if error.response.status_code != 404:
                raise


@contextmanager
def start_keycloak(port=DEFAULT_PORT, release=VERSION):
    """Run a server with no realm but `master` for the length of the block."""
    find_tool("java")
    version = _numbers(release)
    home = _home(release, port)
    with _exclusive(port):
        _install(release, home)
        _pack_scripts(home / "providers" / "scripts.jar")
        shutil.rmtree(home / "data", ignore_errors=True)
        certificates = Certificates.generate(home / "data" / "tls")
        command = [
            home / "bin" / "kc.sh",
            "start-dev",
            "--db=dev-mem",
            "--db-pool-min-size=1",  # Or an older server loses that database with its last idle connection.
            "--features=scripts",
            "--http-host=127.0.0.1",
            f"--http-port={port}",
            f"--https-port={port + HTTPS_OFFSET}",
            f"--https-certificate-file={certificates.certificate('server')}",
            f"--https-certificate-key-file={certificates.key('server')}",
            "--https-client-auth=request",
            *_trusting(certificates, version),
        ]
        if version >= (26,):
            administrator = {"KC_BOOTSTRAP_ADMIN_USERNAME": "admin", "KC_BOOTSTRAP_ADMIN_PASSWORD": "admin"}
        else:
            administrator = {"KEYCLOAK_ADMIN": "admin", "KEYCLOAK_ADMIN_PASSWORD": "admin"}
        server = Keycloak(f"http://localhost:{port}")
        log = home / "data" / "server.log"
        try:
            with running(
                command, log=log, ready=server.is_ready, patience=600, env=os.environ | administrator
            ):
                yield server
        finally:
            server.close()


def _numbers(release):
    found = re.match(r"(\d+)\.(\d+)\.(\d+)", release)
    if found is None:
        raise ValueError(
            f"{release!r} is not a version of Keycloak. Give all three numbers, as in {VERSION}."
        )
    return tuple(map(int, found.groups()))


def _home(release, port):
    return cache_folder() / f"keycloak-{release}-port-{port}"


def _trusting(certificates, version):
    """The options that make the server accept client certificates from our authority."""
    authority = certificates.certificate("authority")
    if version >= (24,):
        return [f"--truststore-paths={authority}"]
    store, password = certificates.folder / "trust.p12", "store-password"
    run_tool(
        "keytool", "-importcert", "-noprompt", "-file", authority, "-keystore", store, "-storepass", password
    )
    return [f"--https-trust-store-file={store}", f"--https-trust-store-password={password}"]


def _checked(response):
    if response.is_error:
        request = response.request
        message = f"{request.method} {request.url.path}: {response.status_code} {response.text[:500]}"
        raise httpx.HTTPStatusError(message, request=request, response=response)
    return response


@contextmanager
def _exclusive(port):
    advice = "Stop what holds it, or set KEYCLOAK_URL to use a Keycloak that is already running."
    # A server that is still starting holds no port yet, hence the lock.
    with (cache_folder() / f"port-{port}.lock").open("w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise RuntimeError(f"Another Keycloak has port {port}. {advice}") from None
        for needed in (port, port + HTTPS_OFFSET):
            if accepts_connections(needed):
                raise RuntimeError(f"Port {needed} is busy. {advice}")
        yield


def _install(release, home):
    if home.is_dir():
        return
    # Unpacked aside and then moved, so that an interrupted run leaves no half of an installation.
    with tempfile.TemporaryDirectory(dir=cache_folder()) as scratch:
        artifact = f"org.keycloak:keycloak-quarkus-dist:{release}:tar.gz"
        maven("dependency:copy", f"-Dartifact={artifact}", f"-DoutputDirectory={scratch}", cwd=scratch)
        with tarfile.open(Path(scratch, f"keycloak-quarkus-dist-{release}.tar.gz")) as archive:
            archive.extraction_filter = getattr(tarfile, "data_filter", None)  # Since Python 3.11.4.
            archive.extractall(scratch)
        Path(scratch, f"keycloak-{release}").rename(home)


def _pack_scripts(jar):
    """Deploy each NAME.js as the policy type `script-NAME.js`."""
    scripts = sorted(SCRIPTS.rglob("*.js"))
    index = {"policies": [{"name": script.stem, "fileName": script.name} for script in scripts]}
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr(zipfile.ZipInfo("META-INF/keycloak-scripts.json"), json.dumps(index))
        for script in scripts:
            archive.writestr(zipfile.ZipInfo(script.name), script.read_bytes())
    # Keycloak rebuilds itself, for half a minute, whenever a provider's file is touched.
    if not jar.exists() or jar.read_bytes() != content.getvalue():
        jar.write_bytes(content.getvalue())


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--port", type=int, default=DEFAULT_PORT)
    parser.add_argument("--version", default=VERSION, help=f"of Keycloak; {VERSION} unless given")
    options = parser.parse_args()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    with suppress(KeyboardInterrupt), start_keycloak(options.port, options.version) as server:
        print(f"KEYCLOAK_URL={server.url}", flush=True)
        signal.pause()


if __name__ == "__main__":
    main()
