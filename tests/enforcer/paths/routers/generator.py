"""Makes requests by mutating ordinary ones. It knows nothing of what a router or the enforcer accepts."""

import sys
import unicodedata
from urllib.parse import quote

from tests.enforcer.paths.routers.routes import ROUTES

_ZEROS = [chr(code) for code in range(0x20000) if unicodedata.decimal(chr(code), None) == 0]
_SPACES = [chr(code) for code in range(0x3001) if chr(code).isspace()]
_IN_A_VALUE = [*"000__++--..  eE{},x/;%'\ufeff\u200b\u2212", "0x", ".0", "e0", "E+0", "e-0", "urn:", "uuid:"]
_IN_A_PATH = [*"////;.\\ #*%:@", "//", ";a", "/.", "/..", "/x/..", "\t", "\n", "\0", "\xa0"]
_BEFORE_A_PATH = ["/static", "/static/x", "/users", "/users/x", "/x", "/api", "/"]
_TARGETS = ["http://app.test", "HTTP://app.test:80", "https://a@b", "//app.test", "http:", "x:", "*", " ", ""]
_MOUNT_POINTS = ["/api", "/api", "/api", "/a/b", "/api/", "/", "/static", "/shop", "api", "/é"]
_QUERIES = [
    "x=1&{}",
    "{}&x",
    "id=8&{}",
    "{}&id=8",
    "{}&",
    "&{}",
    "x;{}",
    "{};x",
    "{}#x",
    "{0}&{0}",
    "ID=8&{}",
]


def generate(rng, prefix="", own_mount_point=""):
    """A request target, and the mount point that the server gives."""
    route = rng.choice([route for route in ROUTES if route.guarded])
    if rng.random() < 0.2:
        route = rng.choice([route for route in ROUTES if not route.type])
    value = str(rng.choice(route.guarded or route.free))
    for _ in range(rng.choice((0, 1, 1, 1, 2, 2, 3, 5))):
        value = rng.choice(_RESPELLINGS)(rng, value)
    path = prefix + route.path.format(value)
    if rng.random() < (0.2 if route.type else 0.6):
        path = rng.choice(_PATH_CHANGES)(rng, path)
    mount = ""
    if rng.random() < (0.3 if route.type else 0.6):
        mount = rng.choice(_MOUNT_POINTS) if rng.random() < 0.8 else _part_of(rng, path)
        path = _mounted(rng, path, mount)
    if own_mount_point and rng.random() < 0.3:
        path = _mounted(rng, path, own_mount_point)
    target = _encoded(rng, path)
    if rng.random() < 0.1:
        target = rng.choice(_TARGETS) + target[rng.random() < 0.3 :]
    target = target or "/"
    if route.has_query:
        pair = f"{_encoded(rng, 'id')}={_encoded(rng, value)}"
        target += "?" + (rng.choice(_QUERIES).format(pair) if rng.random() < 0.3 else pair)
    elif rng.random() < 0.1:
        target += rng.choice(["?", "?x", "?id=8", "#x", "#/static/x", "?/static/x"])
    return target, mount


def _place(rng, text):
    return rng.choice((0, len(text), rng.randint(0, len(text))))


def _inserted(rng, text, piece):
    at = _place(rng, text)
    return text[:at] + piece + text[at:]


def _insert(rng, text):
    return _inserted(rng, text, rng.choice(_IN_A_VALUE) * rng.choice((1, 1, 1, 2, 3)))


def _pad(rng, text):
    count = rng.choice((1, 2, 20, 31, 100, 400, sys.int_info.default_max_str_digits))
    return _inserted(rng, text, rng.choice(["0", "0", "0", "0_", " ", "-"]) * count)


def _space(rng, text):
    return _inserted(rng, text, rng.choice(_SPACES))


def _surround(rng, text):
    before, after = rng.choice(["{}", "  ", '""', "[]", ("urn:uuid:", ""), ("URN:UUID:", ""), ("{{", "}")])
    return before + text + after


def _drop(rng, text):
    return text.replace(rng.choice(text + "-"), "", rng.choice((1, -1)))


def _cut(rng, text):
    return text[: rng.randint(1, len(text) or 1)]


def _drop_punctuation(rng, text):
    return "".join(filter(str.isalnum, text))


def _change_case(rng, text):
    return "".join(each.swapcase() if rng.random() < 0.7 else each for each in text)


def _change_script(rng, text):
    zero, share = ord(rng.choice(_ZEROS)), rng.choice((0.3, 1))
    return "".join(chr(zero + int(c)) if c in "0123456789" and rng.random() < share else c for c in text)


def _replace(rng, text):
    at = _place(rng, text)
    return text[:at] + rng.choice(_IN_A_VALUE) + text[at + 1 :]


def _move_point(rng, text):
    whole, _, fraction = text.partition(".")
    digits = whole + fraction + "0" * rng.choice((0, 0, 1, 30))
    at = rng.randint(0, len(digits))
    return f"{digits[:at]}{'.' * (at < len(digits))}{digits[at:]}{rng.choice('eE')}{len(whole) - at}"


def _nudge(rng, text):
    """By less than a float can tell."""
    text += "." * ("." not in text)
    at = len(text.rstrip(".")) - 1
    if rng.random() < 0.5 and text[at : at + 1] in tuple("123456789"):
        return f"{text[:at]}{int(text[at]) - 1}{text[at + 1 :]}{'9' * 20}"
    return text + "0" * rng.choice((16, 20, 400)) + rng.choice("019")


_RESPELLINGS = [
    *[_insert] * 5,
    *(_pad, _pad, _space, _surround, _drop, _drop_punctuation, _change_case, _change_script),
    *(_replace, _cut, _move_point, _nudge),
]
_PATH_CHANGES = [
    lambda rng, path: path + "/" * rng.choice((1, 1, 2)),
    lambda rng, path: path.rstrip("/"),
    lambda rng, path: path.replace("/", "//", rng.randint(1, 3)),
    lambda rng, path: _inserted(rng, path, rng.choice(_IN_A_PATH)),
    lambda rng, path: rng.choice(_BEFORE_A_PATH) + path,
    _change_case,
]


def _part_of(rng, path):
    return path[rng.choice((0, path.rfind("/", 0, 12) + 1)) : rng.randint(1, 12)]


def _mounted(rng, path, mount):
    before = rng.choice(_BEFORE_A_PATH)
    start = rng.choice([mount] * 4 + ["", before + mount, mount + mount, "/" + mount, mount + before + mount])
    return start + path[rng.random() < 0.25 :] + mount * (rng.random() < 0.05)


def _encoded(rng, text):
    """Sometimes a character is escaped that need not be."""
    at = rng.randint(0, len(text))
    needless = "".join(f"%{byte:02x}" for byte in text[at : at + (rng.random() < 0.25)].encode())
    before, after = (quote(each, safe="/;:@*#{}\\") for each in (text[:at], text[at + bool(needless) :]))
    return before + needless + after
