"""Refusing a multipart form in which another parser could find other fields than ours does.

Werkzeug, Django and Starlette disagree on repeated headers and parameters, on text outside the parts, and
on a boundary that does not start a line. No ordinary client sends any of those.
"""

import re

from .errors import MalformedBodyError

_PART = re.compile(rb"\r\n((?:[\w-]++:[^\r\n]*+\r\n)++)\r\n")
_DISPOSITION = re.compile(
    rb'content-disposition: *+form-data; *+name=(?:"([^"\\]*+)"|[\w.-]++)(; *+filename\*?=.*+)?'
)
_PLAINLY_QUOTED = re.compile(rb'^([^;]*+; *+name=)(?:"[^"]*+"|[\w.-]++)(?:; *+filename="[^"\\]*+"(?=;|$))?')
_NAME_PARAMETER = re.compile(rb"(?<![a-z])name[^\w*=]*+[*=]")
_TRANSFER_ENCODED = re.compile(rb"^content-transfer-encoding:(?! *+(?:7bit|8bit|binary)\r)", re.MULTILINE)
_OTHER_CHARSET = re.compile(rb'charset(?!=(?:utf-8|"utf-8")\r)')


def check_multipart_shape(body: bytes, boundary: str) -> None:
    preamble, *parts = body.split(b"--" + boundary.encode())
    if preamble.strip() or not parts or parts.pop().rstrip() != b"--" or not all(map(_is_plain, parts)):
        raise MalformedBodyError("The form is malformed, or could be read in more than one way.")


def _is_plain(part: bytes) -> bool:
    start = _PART.match(part)
    if start is None or not part.endswith(b"\r\n"):
        return False
    headers = start[1].lower()
    lines = [line for line in headers.splitlines() if line.startswith(b"content-disposition")]
    disposition = _DISPOSITION.fullmatch(lines[0]) if len(lines) == 1 else None
    if disposition is None:
        return False
    # Parsers agree on where a quoted value ends, if it has no backslash.
    if len(_NAME_PARAMETER.findall(_PLAINLY_QUOTED.sub(rb"\1", lines[0]))) != 1:
        return False
    name, is_file = (disposition[1] or b"").decode(errors="replace"), disposition[2] is not None
    # Only Django strips a name and decodes base64. Only Werkzeug honours a part's own charset.
    return (
        name == name.strip()
        and not _TRANSFER_ENCODED.search(headers)
        and (is_file or part[start.end() :].isascii() or not _OTHER_CHARSET.search(headers))
    )
