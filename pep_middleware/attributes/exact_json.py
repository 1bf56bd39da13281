"""Changing a JSON text without changing the numbers that stay in it."""

import functools
import json
import re
import secrets
from collections.abc import Callable
from typing import Any

_NEGATIVE_ZERO = re.compile(r"-0(?![\d.eE])")
_SIGNS = "!#$%*;?@^|~"
_ESCAPE = re.compile(r"\\u00([2-7][0-9a-fA-F])")
_UNGUESSABLE = 24
_SHARED_NUMBERS = 2**17


class Rewriter:
    """A JSON parser and writer for `text`, or for its lines, that keeps each number as it was written.

    A number that Python would reformat is parsed as a string between two marks, which come off when it is
    written. That keeps both the parser and the writer in C.
    """

    def __init__(self, text: str) -> None:
        self._mark = _absent_from(text)
        mark: Callable[[str], str] = f"{self._mark}{{}}{self._mark}".format
        # A string takes twice the memory of a float. Only short numbers can be that dense, and they repeat.
        if len(text) > 4 * _SHARED_NUMBERS and sum(map(text.count, (".", "e", "E", "-0"))) > len(text) // 8:
            mark = functools.lru_cache(_SHARED_NUMBERS)(mark)
        self._decoder = json.JSONDecoder(parse_float=mark)
        self._careful_decoder = json.JSONDecoder(parse_float=mark, parse_int=lambda n: _integer(n, mark))
        # An ASCII text stays so, and thus true to any charset.
        is_ascii = text.isascii()
        self._encoder = json.JSONEncoder(ensure_ascii=is_ascii, check_circular=False, separators=(",", ":"))

    def load(self, text: str) -> Any:
        if not _NEGATIVE_ZERO.search(text):
            try:
                return self._decoder.decode(text)
            except json.JSONDecodeError:
                raise
            except ValueError:
                pass  # An integer longer than Python converts.
        return self._careful_decoder.decode(text)

    def dump(self, value: Any) -> bytes:
        text = self._encoder.encode(value).replace(f'"{self._mark}', "")
        # A lone surrogate goes back to its JSON escape.
        return text.replace(f'{self._mark}"', "").encode(errors="backslashreplace")


def _absent_from(text: str) -> str:
    """A mark that no string in the text holds. It is short if it can be, since each number carries two."""
    escaped = {chr(int(found[1], 16)) for found in _ESCAPE.finditer(text)}
    unescaped = [sign for sign in _SIGNS if sign not in escaped]
    signs, length = (unescaped, 1) if len(unescaped) > 3 else (list(_SIGNS), _UNGUESSABLE)
    while (mark := "".join(secrets.choice(signs) for _ in range(length))) in text:
        length += 1
    return mark


def _integer(text: str, mark: Callable[[str], str]) -> int | str:
    return mark(text) if text == "-0" or len(text) > 600 else int(text)
