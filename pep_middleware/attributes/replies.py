"""Filtering a successful response, and keeping its headers true to what is left."""

import gzip
import hashlib
import zlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from werkzeug.datastructures import Headers
from werkzeug.http import parse_etags, parse_options_header

from ..config.attribute_model import Operation
from ..config.placeholders import pointer_steps
from .errors import NotOwnRecordError, UnjudgeableError
from .exact_json import Rewriter
from .reads import filter_records
from .views import View

MAX_REPLY_BYTES = 64 * 1024 * 1024

ENCODINGS = ("gzip", "x-gzip", "deflate", "identity")

_JSON_LINES = (
    "application/x-ndjson",
    "application/ndjson",
    "application/jsonl",
    "application/x-jsonlines",
    "application/jsonlines",
    "application/json-lines",
)
_SENT_BY_A_PROXY = ("x-sendfile", "x-accel-redirect", "x-lighttpd-send-file")
_ABOUT_THE_BYTES = (
    "content-length",
    "transfer-encoding",
    "accept-ranges",
    "content-md5",
    "digest",
    "content-digest",
    "repr-digest",
    "trailer",
)
_FOR_SHARED_CACHES = ("cdn-cache-control", "surrogate-control")


@dataclass(frozen=True, slots=True)
class Response:
    status: int
    headers: list[tuple[str, str]]
    body: bytes = field(repr=False)


def is_read(status: int) -> bool:
    return 200 <= status < 300


def collect(chunks: Iterable[bytes], body: bytearray) -> None:
    """Stops just past the limit, which `filter_response` then refuses."""
    for chunk in chunks:
        body += chunk
        if len(body) > MAX_REPLY_BYTES:
            return


@dataclass(frozen=True, slots=True)
class Reading:
    """How one rule applies to the response."""

    view: View
    records: str
    operation: Operation

    @property
    def checks_stored_owner(self) -> bool:
        subject = self.view.subject
        return self.view.needs_own_record and subject is not None and subject.attribute is not None

    @property
    def hides_something(self) -> bool:
        node = self.view.node(Operation.READ)
        return self.checks_stored_owner or not (node.uniform and node.allowed)

    def apply(self, document: Any, *, is_one_of_many: bool) -> Any:
        holder, key = _find(document, self.records)
        records = document if holder is None else holder[key]
        if self.view.needs_own_record and self.operation is Operation.READ:
            is_many = is_one_of_many or isinstance(records, list)
            if is_many and (holder is not None or self.checks_stored_owner):
                raise NotOwnRecordError("You may not list records.")
            if self.checks_stored_owner:
                self.view.check_owner(self.view.stored_owner(records), Operation.READ)
        node = self.view.node(Operation.READ)
        if holder is not None:
            holder[key] = filter_records(node, records)
            # After a write, this may be the record itself, with a member that the caller named to look so.
            if self.operation is Operation.READ:
                return document
        return filter_records(node, document)


def filter_response(
    response: Response, readings: Sequence[Reading], method: str, if_none_match: str | None
) -> Response:
    """Raises `UnjudgeableError` if it cannot be filtered, and `NotOwnRecordError` if it is another's."""
    headers = Headers(response.headers)
    if response.status == 206 or any(name in headers for name in _SENT_BY_A_PROXY):
        raise UnjudgeableError("it is a part, or its body is left to the web server")
    hides = any(reading.hides_something for reading in readings)
    body = response.body
    if body:
        encoding = ",".join(headers.getlist("content-encoding")).strip().lower() or "identity"
        filtered = _filter_text(_text(_decompress(body, encoding)), headers, readings)
        body = _compress(filtered, encoding) if hides else body
    elif response.status not in (204, 205) and any(reading.checks_stored_owner for reading in readings):
        raise NotOwnRecordError("Without a body, this cannot be shown to be your own record.")
    _keep_from_shared_caches(headers)
    if not hides:
        headers.remove("accept-ranges")
        return Response(response.status, headers.to_wsgi_list(), body)
    # The app's validators are about the whole record, so they would confirm a guess at what is hidden.
    had_tag = "etag" in headers
    for name in (*_ABOUT_THE_BYTES, "etag", "last-modified"):
        headers.remove(name)
    if had_tag and body:
        tag = hashlib.sha256(body).hexdigest()[:32]
        headers["ETag"] = f'"{tag}"'
        if (
            response.status == 200
            and method in ("GET", "HEAD")
            and parse_etags(if_none_match).contains_weak(tag)
        ):
            headers.remove("content-encoding")
            return Response(304, headers.to_wsgi_list(), b"")
    if body or (method != "HEAD" and response.status != 204):
        headers["Content-Length"] = str(len(body))
    return Response(response.status, headers.to_wsgi_list(), body)


def _filter_text(text: str, headers: Headers, readings: Sequence[Reading]) -> bytes:
    media_type, options = parse_options_header(headers.get("content-type"))
    media_type = media_type.lower()
    is_lines = media_type in _JSON_LINES
    if not (is_lines or media_type.endswith(("/json", "+json"))):
        raise UnjudgeableError(f"its media type is {media_type[:100]!r}, not JSON")
    if options.get("charset", "utf-8").lower() not in ("utf-8", "utf8") and not text.isascii():
        raise UnjudgeableError("its charset is not UTF-8")
    rewriter = Rewriter(ascii_only=text.isascii())  # Then it stays true to any charset.

    def rewrite(document_text: str) -> bytes:
        document = rewriter.load(document_text)
        for reading in readings:
            document = reading.apply(document, is_one_of_many=is_lines)
        return rewriter.dump(document)

    try:
        if is_lines:
            return b"".join(rewrite(line) + b"\n" for line in text.split("\n") if line.strip())
        return rewrite(text)
    except (ValueError, RecursionError):
        raise UnjudgeableError("it is not valid JSON, or is nested too deeply") from None


def _find(document: Any, pointer: str) -> tuple[Any, Any]:
    """What holds the records, and their key in it. Nothing, if the document is itself the record."""
    key: Any = None
    holder, value = None, document
    for step in pointer_steps(pointer):
        if isinstance(value, dict) and step in value:
            key = step
        elif isinstance(value, list) and step.isdecimal() and int(step) < len(value):
            key = int(step)
        else:
            return None, None
        holder, value = value, value[key]
    return (holder, key) if isinstance(value, dict | list) else (None, None)


def _text(body: bytes) -> str:
    try:
        return body.decode("utf-8-sig")
    except UnicodeDecodeError:
        raise UnjudgeableError("it is not UTF-8") from None


def _decompress(body: bytes, encoding: str) -> bytes:
    if encoding not in ENCODINGS:
        raise UnjudgeableError(f"its encoding is {encoding[:100]!r}, not gzip or deflate")
    plain = bytearray()
    while encoding != "identity" and body and len(plain) <= MAX_REPLY_BYTES:
        has_header = body[:2] == b"\x1f\x8b" or (body[0] & 0x0F == 8 and int.from_bytes(body[:2]) % 31 == 0)
        stream = zlib.decompressobj(32 + zlib.MAX_WBITS if has_header else -zlib.MAX_WBITS)
        try:
            plain += stream.decompress(body, MAX_REPLY_BYTES + 1 - len(plain))
        except zlib.error:
            raise UnjudgeableError("its compression is damaged") from None
        if not stream.eof and len(plain) <= MAX_REPLY_BYTES:
            raise UnjudgeableError("its compression is cut short")
        body = stream.unused_data  # A gzip stream may have several members.
    whole = body if encoding == "identity" else bytes(plain)
    if len(whole) > MAX_REPLY_BYTES:
        raise UnjudgeableError(f"it is larger than {MAX_REPLY_BYTES >> 20} MiB")
    return whole


_COMPRESSORS: Mapping[str, Callable[[bytes], bytes]] = {"identity": bytes, "deflate": zlib.compress}


def _compress(body: bytes, encoding: str) -> bytes:
    return _COMPRESSORS[encoding](body) if encoding in _COMPRESSORS else gzip.compress(body, 6, mtime=0)


def _keep_from_shared_caches(headers: Headers) -> None:
    """What is left depends on who asks."""
    directives = (part.strip() for value in headers.getlist("cache-control") for part in value.split(","))
    kept = [
        part for part in directives if part and not part.lower().startswith(("public", "private", "s-maxage"))
    ]
    headers["Cache-Control"] = ", ".join(["private", *kept])
    headers["Vary"] = ", ".join([*headers.getlist("vary"), "Authorization"])
    for name in _FOR_SHARED_CACHES:
        headers.remove(name)
