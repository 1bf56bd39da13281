"""Changing a JSON text without changing the numbers that stay in it."""

import json
import os
import re
from collections.abc import Callable
from typing import Any

_NEGATIVE_ZERO = re.compile(r"-0(?![\d.eE])")


class Rewriter:
    """A number that Python would respell travels as a string between two marks, which come off at the end.

    That keeps both the parser and the writer in C. The marks are random, so no text can hold them.
    """

    def __init__(self, *, ascii_only: bool = False) -> None:
        self._opening, self._closing = os.urandom(9).hex(), os.urandom(9).hex()
        mark = f"{self._opening}{{}}{self._closing}".format
        self._decoder = json.JSONDecoder(parse_float=mark)
        self._careful_decoder = json.JSONDecoder(
            parse_float=mark, parse_int=lambda text: _integer(text, mark)
        )
        self._encoder = json.JSONEncoder(ensure_ascii=ascii_only, check_circular=False, separators=(",", ":"))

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
        text = self._encoder.encode(value).replace(f'"{self._opening}', "").replace(f'{self._closing}"', "")
        return text.encode(errors="backslashreplace")  # A lone surrogate goes back to its JSON escape.


def _integer(text: str, mark: Callable[[str], str]) -> int | str:
    return mark(text) if text == "-0" or len(text) > 600 else int(text)
