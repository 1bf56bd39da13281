"""Calls a WSGI or ASGI app as a server would. Unlike a test client, it leaves the path as it is spelt."""

import io
import json
from dataclasses import dataclass, field
from urllib.parse import unquote, unquote_to_bytes

import anyio
from werkzeug.datastructures import Headers


@dataclass
class RequestSpec:
    """`target` includes the mount point. A list as `body` is sent in chunks, with no length."""

    method: str
    target: str
    token: str | None = None
    headers: dict | list = field(default_factory=dict)
    body: bytes | list = b""
    mount: str = ""
    scheme: str = "http"

    def header_list(self):
        pairs = self.headers.items() if isinstance(self.headers, dict) else self.headers
        pairs = [(name.lower(), value) for name, value in pairs]
        usual = {"host": "app.test"}
        if self.token is not None:
            usual["authorization"] = f"Bearer {self.token}"
        if isinstance(self.body, list):
            usual["transfer-encoding"] = "chunked"
        elif self.body:
            usual["content-length"] = str(len(self.body))
        return [pair for pair in usual.items() if pair[0] not in dict(pairs)] + pairs

    @property
    def chunks(self):
        return self.body if isinstance(self.body, list) else [self.body]

    def environ(self):
        path, _, query = self.target.partition("?")
        environ = {
            "REQUEST_METHOD": self.method,
            "SCRIPT_NAME": self.mount,
            "PATH_INFO": unquote_to_bytes(path).decode("latin-1").removeprefix(self.mount),
            "QUERY_STRING": query,
            "SERVER_NAME": "app.test",
            "SERVER_PORT": "80",
            "SERVER_PROTOCOL": "HTTP/1.1",
            "REMOTE_ADDR": "192.0.2.7",
            "wsgi.url_scheme": self.scheme,
            "wsgi.input": io.BytesIO(b"".join(self.chunks)),
            "wsgi.input_terminated": isinstance(self.body, list),
            "wsgi.errors": io.StringIO(),
        }
        if not environ["wsgi.input_terminated"]:
            del environ["wsgi.input_terminated"]
        for name, value in self.header_list():
            key = name.upper().replace("-", "_")
            key = key if key in ("CONTENT_TYPE", "CONTENT_LENGTH") else "HTTP_" + key
            environ[key] = f"{environ[key]},{value}" if key in environ else value
        return environ

    def scope(self):
        path, _, query = self.target.partition("?")
        return {
            "type": "http",
            "asgi": {"version": "3.0", "spec_version": "2.4"},
            "http_version": "1.1",
            "method": self.method,
            "scheme": self.scheme,
            "path": unquote(path),
            "raw_path": path.encode(),
            "root_path": self.mount,
            "query_string": query.encode("latin-1"),
            "headers": [(name.encode(), value.encode("latin-1")) for name, value in self.header_list()],
            "client": ("192.0.2.7", 50000),
            "server": ("app.test", 80),
        }


@dataclass
class Answer:
    status: int
    headers: Headers
    body: bytes

    @property
    def problem(self):
        return json.loads(self.body)

    @property
    def challenge(self):
        return self.headers.get("WWW-Authenticate", "")


def call_wsgi(app, environ):
    started = []
    result = app(environ, lambda status, headers, exc_info=None: started.extend((status, headers)))
    try:
        body = b"".join(result)
    finally:
        if hasattr(result, "close"):
            result.close()
    return Answer(int(started[0][:3]), Headers(started[1]), body)


async def exchange(app, scope, incoming):
    """What the app sends. After `incoming`, the caller stays connected and silent."""
    incoming, sent = iter(incoming), []

    async def receive():
        return next(incoming, None) or await anyio.sleep_forever()

    async def send(message):
        sent.append(message)

    await app(scope, receive, send)
    return sent


def answer_in(messages):
    start, *rest = messages
    headers = Headers([(name.decode(), value.decode("latin-1")) for name, value in start["headers"]])
    return Answer(start["status"], headers, b"".join(message.get("body", b"") for message in rest))


async def call_asgi(app, spec):
    incoming = [{"type": "http.request", "body": chunk, "more_body": True} for chunk in spec.chunks]
    incoming[-1]["more_body"] = False
    return answer_in(await exchange(app, spec.scope(), incoming))


def call(app, spec, *, is_async):
    return anyio.run(call_asgi, app, spec) if is_async else call_wsgi(app, spec.environ())
