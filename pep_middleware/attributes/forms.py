"""Refusing a multipart form in which another parser could find other fields than ours does.

Werkzeug, Django and Starlette disagree on repeated headers and parameters, on text outside the parts, and
on a boundary that does not start a line. No ordinary client sends any of those.
"""

import re

from .errors import UnjudgeableError

_PART = re.compile(rb"\r\n((?:[\w-]++:[^\r\n]*+\r\n)++)\r\n")
_DISPOSITION = re.compile(
    rb'content-disposition: *+form-data; *+name=(?:"[^"\\]*+"|[\w.-]++)(?:; *+filename\*?=.*+)?',
    re.IGNORECASE,
)
_NAME_PARAMETER = re.compile(rb"(?<![a-z])name[^\w*=]*+[*=]", re.IGNORECASE)


def check_multipart_shape(body: bytes, boundary: str) -> None:
    preamble, *parts = body.split(b"--" + boundary.encode())
    if preamble.strip() or not parts or parts.pop().rstrip() != b"--" or not all(map(_is_plain, parts)):
        raise UnjudgeableError("The form is malformed, or could be read in more than one way.")


def _is_plain(part: bytes) -> bool:
    start = _PART.match(part)
    if start is None or not part.endswith(b"\r\n"):
        return False
    lines = [line for line in start[1].splitlines() if line.lower().startswith(b"content-disposition")]
    return (
        len(lines) == 1
        and _DISPOSITION.fullmatch(lines[0]) is not None
        and len(_NAME_PARAMETER.findall(lines[0])) == 1
    )
