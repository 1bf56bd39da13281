"""A request that a user describes on the command line or in a table."""

import io
import json
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from urllib.parse import unquote_to_bytes

import click

from ...config.fields import HTTP_TOKEN, check_method
from ...enforcer.request.cgi import variable_for
from ...enforcer.request.wsgi import WsgiRequest

mount_option = click.option("--mount", metavar="PATH", default="", help="Where the app is mounted.")

_TARGET = re.compile(
    r"(?:(https?)://([^/?#]+)|(?=/))([^?#]*)(?:\?([^#]*))?(?:#.*)?", re.DOTALL | re.IGNORECASE
)
_SECRET_IN_TARGET = re.compile(
    r"([?&#][^=&?#]{0,64}(?:token|secret|passw|key|signature|rpt)[^=&?#]{0,64}=)[^&#]+", re.IGNORECASE
)


@dataclass(frozen=True, slots=True)
class RequestSpec:
    method: str
    target: str
    """A path with its query, or a whole URL, as a client would send it."""
    headers: tuple[tuple[str, str], ...] = field(default=(), repr=False)
    body: bytes = field(default=b"", repr=False)
    mount_point: str = ""

    @classmethod
    def parse(
        cls, method: str, target: str, headers: Iterable[str], body: bytes, mount_point: str
    ) -> "RequestSpec":
        """Check the parts of a request. Raise `ValueError` with a sentence for the user."""
        if _TARGET.fullmatch(method):
            raise ValueError("the method must come before the path, as in GET /notes")
        if re.match(r"(?:\w+://)?[^/?#]*@", target):
            raise ValueError("the URL must not hold a user or a password; a client sends those in a header")
        try:
            method = check_method(method)
        except ValueError as error:
            raise ValueError(f"the method {method!r} {error}") from None
        found, mount_point = _TARGET.fullmatch(target), f"/{mount_point.strip('/')}".rstrip("/")
        if found is None:
            raise ValueError(f"the path {_masked(target)!r} must start with a slash, http:// or https://")
        if not (unquote_to_bytes(_raw(found[3])) + b"/").startswith(_raw(mount_point + "/")):
            raise ValueError(f"the path {_masked(target)!r} must start with the mount point, {mount_point!r}")
        return cls(method, target, tuple(map(_header, headers)), body, mount_point)

    @property
    def shown(self) -> str:
        return _masked(self.target)

    def request(self, token: str | None = None) -> WsgiRequest:
        found = _TARGET.fullmatch(self.target)
        assert found is not None
        scheme, host, path, query = found.groups("")
        sent: dict[str, str] = {}
        for name, value in self.headers + ((("Authorization", f"Bearer {token}"),) if token else ()):
            key, text = variable_for(name), _raw(value).decode("latin-1")
            sent[key] = f"{sent[key]},{text}" if key in sent else text
        mount_point = _raw(self.mount_point)
        environ = {
            "REQUEST_METHOD": self.method,
            "SCRIPT_NAME": mount_point.decode("latin-1"),
            "PATH_INFO": unquote_to_bytes(_raw(path)).removeprefix(mount_point).decode("latin-1"),
            "QUERY_STRING": _raw(query).decode("latin-1"),
            "REMOTE_ADDR": "127.0.0.1",
            "HTTP_HOST": host or "localhost",
            "CONTENT_TYPE": "application/json" if _is_json(self.body) else "",
            **sent,
            "CONTENT_LENGTH": str(len(self.body) or ""),
            "wsgi.url_scheme": scheme.lower() or "http",
            "wsgi.input": io.BytesIO(self.body),
        }
        return WsgiRequest(environ)


def _masked(target: str) -> str:
    """Hide the credentials in a query, because reports end up in CI logs."""
    return _SECRET_IN_TARGET.sub(r"\1[hidden]", target)


def _raw(text: str) -> bytes:
    try:
        return text.encode(errors="surrogateescape")  # A command line can hold bytes that are not UTF-8.
    except UnicodeEncodeError:
        return text.encode(errors="replace")


def _header(line: str) -> tuple[str, str]:
    name, colon, value = line.partition(":")
    if not colon or not HTTP_TOKEN.fullmatch(name.strip()):
        raise ValueError("a header must be like 'Name: value'")  # It may hold a secret, so it is not shown.
    return name.strip(), value.strip()


def _is_json(body: bytes) -> bool:
    try:
        return isinstance(json.loads(body), dict | list)
    except (ValueError, RecursionError):
        return False
