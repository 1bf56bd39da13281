"""Placeholders and what they read. Lines: a template, `Content-Type`, the query, `Cookie`, then the body.

- `Template.parse` raises only `ValueError`, and text with no placeholder stays as it is.
- Resolving it gives a list of texts that can be sent, or a refusal.
- If Werkzeug, Starlette or Django gives the app a parameter or cookie, the policy got the same value.
"""

import io
from types import SimpleNamespace
from unittest import mock

import django.http
import starlette.requests
import werkzeug.wrappers
from django.core.files.uploadhandler import FileUploadHandler
from django.http.multipartparser import MultiPartParser

from pep_middleware.attributes.errors import MalformedBodyError
from pep_middleware.config.claim_points import RequestClaims
from pep_middleware.config.syntax.placeholders import Placeholder, Template
from pep_middleware.enforcer.decision import Refused
from pep_middleware.enforcer.permissions.claims import resolve_claims
from pep_middleware.enforcer.request.recorded import RecordedRequest
from pep_middleware.enforcer.request.values import RequestValues
from pep_middleware.enforcer.request.wsgi import WsgiRequest
from pep_middleware.runtime.flows import run
from tests.fuzz.catalog import fields, repeating

FORM = b"{request.parameter['a']}\napplication/x-www-form-urlencoded\n\n\n"
MULTIPART = b"{request.parameter['a']}\nmultipart/form-data; boundary=B\n\n\n"
JSON = b"{request.body['/a']}\napplication/json\n\n\n"
COOKIE = b"{request.cookie['a']}\n\n\n"


def part(headers, value=b"1"):
    return MULTIPART + b"--B\r\nContent-Disposition: form-data; %b\r\n\r\n%b\r\n--B--\r\n" % (headers, value)


SEEDS = [
    b"{request.method} {request.uri}{ request.secure }{request.remoteAddr}{request.relativePath}",
    b"{request.header[\"cookie\"]}{request.pathParameter[id]}{keycloak.access_token['/sub']}\n\n\nb=1",
    b"{request.parameter['a']}\ntext/plain; charset=utf-8\na=%C3%A9+1&b=2",
    b'{request.body}\napplication/json\n\n\n[1.5, "x", null, {"a": true}]',
    b"{request.body['/a/0/~1']}\n\n\n\n" + b'{"a": [{"/": ["x", 2]}]}',
    b'{"static": 1} {request.heder}',
    FORM + b"a=1&b=%20",
    COOKIE + b'b=2; a="x\\073y"',
    JSON + b'{"a": 1, "a": 2}',
    part(b'name="a"'),
    part(
        b'name="a"\r\nContent-Transfer-Encoding: 8bit\r\nContent-Type: text/plain; charset=utf-8', b"\xc3\xa9"
    ),
    part(b'name="a"; filename="f"\r\nContent-Type: text/plain; charset=utf-8'),
]
WORDS = [
    *(
        "{request.body}",
        "['",
        "']",
        "a=",
        "&",
        ";",
        "%61",
        "%ff",
        '"',
        "\\",
        "\\ud800",
        "NaN",
        "1e999",
        "\r\n",
    ),
    *(
        "; charset=",
        "utf-16",
        "base64",
        "; boundary=",
        "iso-8859-1",
        "name=",
        "name*=utf-8''",
        "name*0=",
        "; filename=",
        "--B\r\n",
    ),
    *("Content-Disposition: form-data; name=a\r\n", "Content-Transfer-Encoding: base64\r\n"),
]
LONG = {
    "braces": repeating("", "{ ", ""),
    "placeholders": repeating("", "{request.method}", ""),
    "unclosed name": repeating("{request.header['", "{a", ""),
    "media type options": repeating("{request.body}\na/b", '; a="\\', "\n\n\n1"),
    "media type semicolons": repeating("{request.body}\na/b", ";", "\n\n\n1"),
    "cookies": repeating(COOKIE, "a=1;", ""),
    "cookie quotes": repeating(COOKIE, 'a="\\";', ""),
    "cookie spaces": repeating(COOKIE + b"a=b", " ", "c"),
    "form fields": repeating(FORM, "b=%41&", ""),
    "line ends in a part": repeating(part(b"name=a")[:-9], "\r\n", "--B--"),
    "near boundaries": repeating(part(b"name=a")[:-9], "\r\n--Bx", ""),
    "spaces after a boundary": repeating(MULTIPART + b"--B", " ", ""),
    "part options": repeating(MULTIPART + b"--B\r\nContent-Disposition: a", ";b=c", "\r\n\r\n\r\n--B--"),
    "array": repeating(JSON + b'{"a": [', "1,", "1]}"),
    "nesting": repeating(JSON + b'{"a":', "[", "", "]", "}"),
}

_SHORT = 4096  # Beyond this, the frameworks' time would hide ours.
_DJANGO_SETTINGS = SimpleNamespace(
    DEFAULT_CHARSET="utf-8",
    DATA_UPLOAD_MAX_MEMORY_SIZE=None,
    DATA_UPLOAD_MAX_NUMBER_FIELDS=None,
    DATA_UPLOAD_MAX_NUMBER_FILES=None,
)


def check(data):
    first, *headers, body = fields(data, 5)
    text = first.decode(errors="replace")
    content_type, query, cookie = (header.decode("latin-1").strip(" \t") for header in headers)
    try:
        template = Template.parse(text)
    except ValueError:
        return False
    assert template.placeholders or template.parts == (text,), "plain text was changed"
    environ = {
        "REQUEST_METHOD": "POST",
        "CONTENT_TYPE": content_type,
        "CONTENT_LENGTH": str(len(body)),
        "QUERY_STRING": query,
        "HTTP_COOKIE": cookie,
        "wsgi.url_scheme": "http",
    }
    request = RecordedRequest(WsgiRequest(environ | {"wsgi.input": io.BytesIO(body)}))
    try:
        points = [RequestClaims({"claim": (template,)})]
        values = run(resolve_claims(points, request, RequestValues(request), None))["claim"]
    except (Refused, MalformedBodyError):
        return False
    "".join(values).encode()
    # No server passes on a control character, and the frameworks decode other bytes each in its own way.
    is_plain = (content_type + query).isascii() and (content_type + query + cookie).isprintable()
    match template.parts:
        case [Placeholder("request.parameter" | "request.cookie" as source, name)] if is_plain:
            if len(data) < _SHORT and "\ufffd" not in "".join([name, *values]):
                _compare(values, source == "request.cookie", name, environ, body)
    return True


def _compare(values, is_cookie, name, environ, body):
    for read in FRAMEWORKS:
        try:
            cookies, *parameters = read(environ, body)
        except Exception:
            continue  # The app gets no value either.
        for found in [cookies] if is_cookie else parameters:
            if isinstance(value := found.get(name), str):
                assert values, f"{read.__name__[1:]} reads a value that the policy lacks"
                # Starlette and Django leave a cookie's bytes as Latin-1.
                same = {value, value.encode("latin-1").decode(errors="replace")} if is_cookie else {value}
                assert values[0] in same, f"{read.__name__[1:]} reads another value"


def _werkzeug(environ, body):
    with werkzeug.wrappers.Request(environ | {"wsgi.input": io.BytesIO(body)}) as request:
        return request.cookies, request.args, request.form


def _starlette(environ, body):
    async def receive():
        return {"type": "http.request", "body": body}

    headers = {b"content-type": environ["CONTENT_TYPE"], b"cookie": environ["HTTP_COOKIE"]}
    scope = {
        "type": "http",
        "query_string": environ["QUERY_STRING"].encode(),
        "headers": [(name, value.encode("latin-1")) for name, value in headers.items()],
    }
    request = starlette.requests.Request(scope, receive)
    try:
        request.form().__await__().send(None)  # Nothing in it waits, so it needs no event loop.
    except StopIteration as finished:
        form = finished.value
    for _, value in form.multi_items():
        if not isinstance(value, str):
            value.file.close()
    return request.cookies, request.query_params, form


class _DropFiles(FileUploadHandler):
    def receive_data_chunk(self, raw_data, start):
        return None

    def file_complete(self, file_size):
        return None


def _django(environ, body):
    with (
        mock.patch.object(django.http.request, "settings", _DJANGO_SETTINGS),
        mock.patch.object(django.http.multipartparser, "settings", _DJANGO_SETTINGS),
    ):
        media_type, form = environ["CONTENT_TYPE"].partition(";")[0].strip().lower(), {}
        if media_type == "multipart/form-data":
            form, _ = MultiPartParser(environ, io.BytesIO(body), [_DropFiles()]).parse()
        elif media_type == "application/x-www-form-urlencoded":
            form = django.http.QueryDict(body)
        query = django.http.QueryDict(environ["QUERY_STRING"])
        return django.http.parse_cookie(environ["HTTP_COOKIE"]), query, form


FRAMEWORKS = (_werkzeug, _starlette, _django)
