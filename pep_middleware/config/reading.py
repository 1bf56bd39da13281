"""Reading JSON files as people save them: with comments and trailing commas."""

import errno
import json
import os
import re
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

from .errors import ConfigError, Location, Problem

MAX_CONFIG_BYTES = 16 * 1024 * 1024
MAX_DEPTH = 64

_CHUNK_BYTES = 1024 * 1024
_LONGEST_NAME = 1024
_IS_CONTENT = re.compile(r"""[\n\r"]|-----BEGIN|[{]\s*'|(?:^|/)(?:MI[GHI]|LS0t)[\w+/=]{100}""")
_STRING = r'"(?:[^"\\\n]|\\.)*+"?'
_COMMENT = re.compile(rf"{_STRING}|(//[^\n]*|/\*[\s\S]*?\*/)|/\*[\s\S]*")
_TRAILING_COMMA = re.compile(rf"{_STRING}|[\[{{]\s*+,|(,)(?=\s*+[\]}}])")


class MissingFileError(ConfigError):
    """The file does not exist."""


class TextError(ValueError):
    """A file's text cannot be parsed. The message names the cause, and quotes none of the text."""


class _ObjectWithDuplicates(dict[str, Any]):
    repeated: list[str]


def read_bytes(path: str | os.PathLike[str], max_bytes: int = MAX_CONFIG_BYTES) -> bytes:
    source = os.fspath(path)
    if len(source) > _LONGEST_NAME or _IS_CONTENT.search(source):  # It may be a secret, so it is not shown.
        raise ConfigError("expected a file's name, and got what looks like JSON text or a key")
    try:
        with open(source, "rb") as file:
            data, size = bytearray(), os.fstat(file.fileno()).st_size  # A pipe states no size.
            while max(size, len(data)) <= max_bytes and (chunk := file.read(_CHUNK_BYTES)):
                data += chunk
    except FileNotFoundError:
        looked = "" if os.path.isabs(source) else f" in {os.getcwd()}"
        raise MissingFileError(Problem(f"no such file{looked}", source=source)) from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        is_missing = getattr(error, "errno", None) in (errno.ENAMETOOLONG, errno.ENOTDIR)
        problem = Problem(f"cannot be read: {cause}", source=source)
        raise (MissingFileError if is_missing else ConfigError)(problem) from None
    if max(size, len(data)) > max_bytes:
        raise ConfigError(Problem(f"is larger than the limit of {max_bytes >> 20} MiB", source=source))
    return bytes(data)


def read_json(
    path: str | os.PathLike[str],
    max_bytes: int = MAX_CONFIG_BYTES,
    problems: list[Problem | str] | None = None,
) -> Any:
    """Parse a file, or raise `ConfigError`. Repeated keys go to `problems` instead, when it is given."""
    source = os.fspath(path)
    return parse_json(read_bytes(source, max_bytes), source, problems)


def parse_json(
    data: bytes,
    source: str = "",
    problems: list[Problem | str] | None = None,
) -> Any:
    return parse_document(data, source, load_json, problems)


def parse_document(
    data: bytes,
    source: str,
    load: Callable[[str], Any],
    problems: list[Problem | str] | None = None,
) -> Any:
    """Decode a file's bytes and parse them with `load`, which builds its objects with `make_object`."""
    try:
        document = load(decode(data))
        duplicates = [
            Problem("this key appears twice; keep one", at, source) for at in _duplicate_keys(document, ())
        ]
    except json.JSONDecodeError as error:
        # The exception holds the whole text, secrets too, so it must not be chained.
        fault = f"line {error.lineno}, column {error.colno}: not valid JSON: {error.msg}"
        if not error.doc.strip():
            fault = "the file is empty"
    except TextError as error:
        fault = str(error)
    except RecursionError:
        fault = f"is nested deeper than the limit of {MAX_DEPTH} levels"
    except ValueError:
        fault = "holds a number that is too long"
    else:
        if problems is not None:
            problems.extend(duplicates)
        elif duplicates:
            raise ConfigError(*duplicates)
        return document
    raise ConfigError(Problem(fault, source=source))


def decode(data: bytes) -> str:
    """Decode a file as `json.loads` decodes bytes, and end its lines with LF. Raises `TextError`."""
    try:
        text = data.decode(json.detect_encoding(data))
    except UnicodeDecodeError as error:
        raise TextError(f"byte {error.start} is not valid text; save the file as UTF-8") from None
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def load_json(text: str) -> Any:
    try:
        return json.loads(text, object_pairs_hook=make_object)
    except json.JSONDecodeError:
        plain = plain_json(text)
    return json.loads(plain, object_pairs_hook=make_object)


def plain_json(text: str) -> str:
    """Blank out comments and trailing commas."""
    return _TRAILING_COMMA.sub(_blank, _COMMENT.sub(_blank, text))


def _blank(match: re.Match[str]) -> str:
    # Spaces, so that an error still has its line and column.
    return re.sub(r"[^\n]", " ", match[1]) if match[1] else match[0]


def make_object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Build an object that remembers its repeated keys. The last value of each counts."""
    members = dict(pairs)
    if len(members) == len(pairs):
        return members
    marked = _ObjectWithDuplicates(members)
    marked.repeated = [key for key, count in Counter(key for key, _ in pairs).items() if count > 1]
    return marked


def _duplicate_keys(value: Any, location: Location) -> Iterator[Location]:
    if len(location) > MAX_DEPTH:
        raise RecursionError
    if isinstance(value, _ObjectWithDuplicates):
        yield from ((*location, key) for key in value.repeated)
    if isinstance(value, dict | list):
        for key, member in value.items() if isinstance(value, dict) else enumerate(value):
            if isinstance(member, dict | list):
                yield from _duplicate_keys(member, (*location, key))
