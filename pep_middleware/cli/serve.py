"""`pep-middleware serve`: reference decision points over HTTP on loopback."""

import contextlib
import socket
from collections.abc import Iterable, Mapping, Sequence
from urllib.parse import urljoin, urlsplit

import click

from ..config.errors import ConfigError, Problem
from ..pdp import ReferencePDP
from ..pdp.internal import Exports, make_http_server
from .console import BadInput, echo
from .inputs import load_pdp, scripts_option

_HOST = "127.0.0.1"
_URL_HELP = f"The address that clients use, which names the issuer.  [default: http://{_HOST}:PORT]"


@click.command()
@click.argument("realm_files", metavar="REALM.json...", nargs=-1, required=True)
@click.option(
    "--port", type=click.IntRange(0, 65535), default=8080, show_default=True, help="0 takes any free port."
)
@scripts_option
@click.option("--url", metavar="URL", help=_URL_HELP)
def serve(realm_files: tuple[str, ...], port: int, scripts: tuple[str, ...], url: str | None) -> None:
    """Serve realm exports at Keycloak's and ForgeRock AM's URLs, for development.

    It serves each realm in a file or a folder. It listens on loopback only and keeps its state in memory.
    """
    if url is not None:
        _check_url(url)
    try:
        listener = socket.create_server((_HOST, port), backlog=128)
    except OSError as error:
        fix = "choose another with --port"
        raise BadInput(f"cannot listen on port {port}: {error.strerror}; {fix}") from None
    with listener:
        url = url or f"http://{_HOST}:{listener.getsockname()[1]}"
        pdps = _load(realm_files, scripts, url)
        server = make_http_server(listener, pdps, log=lambda line: click.echo(line, err=True))
        echo("For development only. State is kept in memory and lost on exit. Stop with Ctrl+C.")
        for name, pdp in pdps.items():
            echo(f"Realm {name}: {pdp.issuer}")
        echo(f"Pages: {urljoin(url, '/')}")
        with contextlib.suppress(KeyboardInterrupt):
            server.serve_forever()


def _check_url(url: str) -> None:
    with contextlib.suppress(ValueError):
        parts = urlsplit(url)
        if parts.scheme in ("http", "https") and parts.hostname and parts.path.rstrip("/") in ("", "/auth"):
            return
    raise BadInput("--url must be like http://localhost:8080 or http://localhost:8080/auth")


def _load(realm_files: Iterable[str], scripts: Sequence[str], url: str) -> Mapping[str, ReferencePDP]:
    pdps: dict[str, ReferencePDP] = {}
    problems: list[Problem | str] = []
    for path in realm_files:
        try:
            for export in Exports(path).without_master():
                pdp = load_pdp(export, scripts, url)
                if pdps.setdefault(pdp.realm, pdp) is not pdp:
                    problems.append(Problem(f"an earlier file has the realm {pdp.realm!r} too", source=path))
        except ConfigError as error:
            problems += error.problems
    if problems:
        raise BadInput.of(ConfigError(*problems))
    return pdps
