"""Decompressing an HTTP body, up to a limit."""

import zlib

ENCODINGS = ("gzip", "x-gzip", "deflate", "identity")

_PIECE = 4096


class CompressionError(Exception):
    """A body cannot be decompressed. The message continues "its ...", and holds none of the body."""


def decompress(body: bytes, encoding: str, limit: int) -> bytes:
    """Undo a `Content-Encoding`. Stop one byte past `limit`, so that the caller can refuse the size."""
    if encoding not in ENCODINGS:
        raise CompressionError(f"encoding is {encoding[:100]!r}, not gzip or deflate")
    if encoding == "identity":
        return body
    try:
        return _inflate(body, limit)
    except (zlib.error, EOFError):
        raise CompressionError(f"{encoding} compression is damaged or cut short") from None


def _inflate(body: bytes, limit: int) -> bytes:
    """Decompress deflate, with or without its header, or gzip, which may have several members."""
    plain = bytearray()
    position = 0
    while position < len(body):
        start = body[position : position + 2]
        has_header = start == b"\x1f\x8b" or (start[0] & 0x0F == 8 and int.from_bytes(start) % 31 == 0)
        stream = zlib.decompressobj(32 + zlib.MAX_WBITS if has_header else -zlib.MAX_WBITS)
        while not stream.eof:
            # In pieces, because zlib copies whatever it was given beyond the member's end.
            piece = body[position : position + _PIECE]
            if not piece:
                raise EOFError
            plain += stream.decompress(piece, limit + 1 - len(plain))
            if len(plain) > limit:
                return bytes(plain)
            position += len(piece) - len(stream.unused_data)
    return bytes(plain)
