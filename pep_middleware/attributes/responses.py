"""Filtering a response, and keeping its headers true to what is left."""

import gzip
import hashlib
import re
import zlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from werkzeug.datastructures import Headers
from werkzeug.http import parse_options_header

from ..config.attribute_model import Operation
from ..config.syntax.pointers import locate
from ..runtime.compression import CompressionError, decompress
from .caching import is_proxy_caching_header
from .errors import MalformedBodyError, NotOwnRecordError
from .exact_json import Rewriter
from .reads import filter_records
from .views import RecordAccess

MAX_RESPONSE_BYTES = 64 * 1024 * 1024

_JSON_LINES = (
    "application/x-ndjson",
    "application/ndjson",
    "application/jsonl",
    "application/x-jsonlines",
    "application/jsonlines",
    "application/json-lines",
)
_SENDFILE_HEADERS = ("x-sendfile", "x-accel-redirect", "x-lighttpd-send-file")
_BYTE_HEADERS = (
    "content-length",
    "transfer-encoding",
    "accept-ranges",
    "content-md5",
    "digest",
    "content-digest",
    "repr-digest",
    "trailer",
)
_SHARING_DIRECTIVES = ("public", "private", "s-maxage")
_UNFILTERED_BODY_HEADERS = (*_BYTE_HEADERS, "etag", "last-modified")
_LINE = re.compile(r"[^\n]++")

_LONGEST_MESSAGE = 1024
_RICH_HTML = re.compile(rb"(?i)<(?!/?(?:!doctype|html|head|title|body|h[1-6]|p|br|a)[\s/>])[a-z!?]")
_PAGE_WITHHELD = (
    b"This page was withheld, because it may show attributes that you may not read. Ask for JSON.\n"
)


@dataclass(frozen=True, slots=True)
class Response:
    status: int
    headers: list[tuple[str, str]]
    body: bytes = field(repr=False)


def _is_success(status: int) -> bool:
    return 200 <= status < 300


def collect(chunks: Iterable[bytes], body: bytearray) -> None:
    """Append chunks to `body`, stopping just past the size limit, which `filter_response` then refuses."""
    for chunk in chunks:
        body += chunk
        if len(body) > MAX_RESPONSE_BYTES:
            return


@dataclass(frozen=True, slots=True)
class ResponseFilter:
    """One path rule's attribute rules, ready to apply to a response."""

    view: RecordAccess
    records: str
    operation: Operation
    keeps_envelope: bool

    @property
    def checks_stored_owner(self) -> bool:
        subject = self.view.subject
        return self.view.needs_own_record and subject is not None and subject.attribute is not None

    @property
    def hides_something(self) -> bool:
        node = self.view.node(Operation.READ)
        return self.checks_stored_owner or not (node.uniform and node.allowed)

    def apply(self, document: Any, *, is_one_of_many: bool) -> Any:
        found = locate(document, self.records)
        has_envelope = found.holder is not None and isinstance(found.value, dict | list)
        records = found.value if has_envelope else document
        if self.view.needs_own_record and self.operation is Operation.READ:
            is_many = is_one_of_many or isinstance(records, list)
            if is_many and (has_envelope or self.checks_stored_owner):
                raise NotOwnRecordError("You may not list records.")
            if self.checks_stored_owner:
                self.view.check_owner(self.view.stored_owner(records), Operation.READ)
        node = self.view.node(Operation.READ)
        if has_envelope:
            found.holder[found.key] = filter_records(node, records)
            # After a write, this may be the record itself, with a member that the caller named to look so.
            if self.keeps_envelope and self.operation is Operation.READ:
                return document
        return filter_records(node, document)


def needs_filtering(
    filters: Sequence[ResponseFilter], status: int, headers: Iterable[tuple[str, str]]
) -> bool:
    """Whether a response must go through `filter_response`.

    A successful response must. So must any other that is not JSON, because frameworks put records in their
    error pages.
    """
    if _is_success(status):
        return True
    declared = ",".join(value for name, value in headers if name.lower() == "content-type")
    is_json = "," not in declared and _is_json(parse_options_header(declared)[0].lower())
    return not is_json and any(each.hides_something for each in filters)


def filter_response(
    response: Response, filters: Sequence[ResponseFilter], method: str, if_none_match: str | None
) -> Response:
    """Remove the denied attributes from a response, and correct its headers.

    Raises `MalformedBodyError` if the body cannot be filtered, and `NotOwnRecordError` for another
    user's record.
    """
    if not _is_success(response.status):
        return _without_page(response, method)
    headers = Headers(response.headers)
    if response.status == 206 or any(name in headers for name in _SENDFILE_HEADERS):
        raise MalformedBodyError("it is a part, or its body is left to the web server")
    hides = any(each.hides_something for each in filters)
    body = response.body
    if body:
        encoding = _encoding(headers)
        filtered = _filter_text(_text(_decompress(body, encoding)), headers, filters)
        body = _compress(filtered, encoding) if hides else body
    elif response.status not in (204, 205) and any(each.checks_stored_owner for each in filters):
        raise NotOwnRecordError("Without a body, this cannot be shown to be your own record.")
    _make_private(headers)
    if not hides:
        headers.remove("accept-ranges")
        return Response(response.status, headers.to_wsgi_list(), body)
    # The app's validators are about the whole record, so they would confirm a guess at what is hidden.
    had_tag = "etag" in headers
    for name in _UNFILTERED_BODY_HEADERS:
        headers.remove(name)
    if had_tag and body:
        headers["ETag"] = tag = f'"{hashlib.sha256(body).hexdigest()[:32]}"'
        known = {each.strip().removeprefix("W/") for each in (if_none_match or "").split(",")}
        if response.status == 200 and method in ("GET", "HEAD") and (tag in known or known == {"*"}):
            headers.remove("content-encoding")
            return Response(304, headers.to_wsgi_list(), b"")
    if body or (method != "HEAD" and response.status != 204):
        headers["Content-Length"] = str(len(body))
    return Response(response.status, headers.to_wsgi_list(), body)


def _without_page(response: Response, method: str) -> Response:
    """Replace the body of an error or a redirect, unless the body is a short message."""
    headers, body = Headers(response.headers), response.body
    if _is_message(body, headers) if body else method != "HEAD":
        return response
    for name in (*_UNFILTERED_BODY_HEADERS, "content-encoding"):
        headers.remove(name)
    if body:
        body = _PAGE_WITHHELD
        headers["Content-Type"], headers["Content-Length"] = "text/plain; charset=utf-8", str(len(body))
        _make_private(headers)
    return Response(response.status, headers.to_wsgi_list(), body)


def _is_message(body: bytes, headers: Headers) -> bool:
    """Whether a body is a short message, as from Flask's `abort`, and not a page that may show a record."""
    if parse_options_header(headers.get("content-type"))[0].lower() not in ("", "text/plain", "text/html"):
        return False
    try:
        plain = _decompress(body, _encoding(headers))
    except MalformedBodyError:
        return False
    return len(plain) <= _LONGEST_MESSAGE and not _RICH_HTML.search(plain)


def _is_json(media_type: str) -> bool:
    return media_type in _JSON_LINES or media_type.endswith(("/json", "+json"))


def _encoding(headers: Headers) -> str:
    return ",".join(headers.getlist("content-encoding")).strip().lower() or "identity"


def _filter_text(text: str, headers: Headers, filters: Sequence[ResponseFilter]) -> bytes:
    media_type, options = parse_options_header(headers.get("content-type"))
    media_type = media_type.lower()
    is_lines = media_type in _JSON_LINES
    if not _is_json(media_type):
        raise MalformedBodyError(f"its media type is {media_type[:100]!r}, not JSON")
    if options.get("charset", "utf-8").lower() not in ("utf-8", "utf8") and not text.isascii():
        raise MalformedBodyError("its charset is not UTF-8")
    rewriter = Rewriter(text)

    def rewrite(document_text: str) -> bytes:
        document = rewriter.load(document_text)
        for each in filters:
            document = each.apply(document, is_one_of_many=is_lines)
        return rewriter.dump(document)

    try:
        if not is_lines:
            return rewrite(text)
        lines = bytearray()
        for line in _LINE.finditer(text):
            if not line[0].isspace():
                lines += rewrite(line[0]) + b"\n"
        return bytes(lines)
    except (ValueError, RecursionError):
        raise MalformedBodyError("it is not valid JSON, or is nested too deeply") from None


def _text(body: bytes) -> str:
    try:
        return body.decode("utf-8-sig")
    except UnicodeDecodeError:
        raise MalformedBodyError("it is not UTF-8") from None


def _decompress(body: bytes, encoding: str) -> bytes:
    try:
        whole = decompress(body, encoding, MAX_RESPONSE_BYTES)
    except CompressionError as error:
        raise MalformedBodyError(f"its {error}") from None
    if len(whole) > MAX_RESPONSE_BYTES:
        raise MalformedBodyError(f"it is larger than {MAX_RESPONSE_BYTES >> 20} MiB")
    return whole


def _compress(body: bytes, encoding: str) -> bytes:
    if encoding == "identity":
        return body
    return zlib.compress(body) if encoding == "deflate" else gzip.compress(body, 6, mtime=0)


def _make_private(headers: Headers) -> None:
    """Keep shared caches from storing the response, whose content now depends on the caller."""
    directives = (part.strip() for value in headers.getlist("cache-control") for part in value.split(","))
    kept = [part for part in directives if part and not part.lower().startswith(_SHARING_DIRECTIVES)]
    headers["Cache-Control"] = ", ".join(["private", *kept])
    headers["Vary"] = ", ".join([*headers.getlist("vary"), "Authorization"])
    for name in list(headers.keys()):
        if is_proxy_caching_header(name):
            headers.remove(name)
