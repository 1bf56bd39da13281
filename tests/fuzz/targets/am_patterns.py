"""AM's patterns. The first line of the input is a URL, and each of the others a pattern.

- `AmPattern.parse` raises only `ValueError`, its `matches` nothing, and `AmRules.applying` only `Refused`.
- `Glob` agrees with a regular expression.
- A pattern with no wildcard matches itself. What matches for an agent matches over REST.
- The order of the query's parameters changes no match.
- In the enforcer, neither the order of the rules nor the order or encoding of the parameters changes which
  rules apply, and an added parameter escapes none that applies to the path without a query.
- A rule with no wildcard applies to its own URL.
"""

import re
from contextlib import suppress
from types import SimpleNamespace
from urllib.parse import parse_qsl, unquote_to_bytes, urlencode

from pep_middleware.config.syntax.am_patterns import AmPattern, Url
from pep_middleware.config.syntax.globs import Glob
from pep_middleware.config.syntax.patterns import Pattern
from pep_middleware.enforcer.decision import Refused
from pep_middleware.enforcer.paths.am_rules import AmRules
from pep_middleware.enforcer.request.recorded import RecordedRequest
from pep_middleware.enforcer.request.wsgi import WsgiRequest
from tests.fuzz.catalog import repeating

SEEDS = [
    b"/a/b.css\n/*\n/a/-*-\n/a/*.css",
    b"/users?do=view&x=1\n/users?do=*\n/users?do=view&*\n/*?*",
    b"https://www.example.org:8443/a/\nhttp*://*.example.org:*/a\nhttps://*/*\n*://*:*/*?*",
    b"/notes/07?id=7e0\n/notes/7\n/notes/*?id=7\n/notes/-*-?-*-",
    "/BL%C3%85/a+b?q=%2A\n/bl\xe5/*\n/bl%c3%a5/a%20b?q=%2A\nread:*".encode(),
    b"http://[::1]:80//a/./b\nhttp://u@[::1]/a/../b#c",
    b"/a\n/*/-*-\nhttp://h:x/\n ",
]
WORDS = [
    "*",
    "-*-",
    "/",
    "//",
    "?",
    "&",
    "=",
    "://",
    "http*://",
    ":80",
    "%2A",
    "%2F",
    "%26",
    "%3D",
    "/..",
    "\n/",
]
LONG = {
    "stars": repeating("/", "a", "\n/*a*a*a*b"),
    "a long pattern": repeating("/aaaa\n/", "*a", ""),
    "segments": repeating("", "/a", "\n/-*-/-*-"),
    "dot segments": repeating("", "/a/..", "\n/*"),
    "parameters": repeating("/a?", "b=1&", "\n/a?b=*\n/a?b=1&*"),
    "labels": repeating("http://", "a.", "/\nhttp://*.a.*.b/"),
    "not quite a scheme": repeating("", "a+", ":/\n*://*/"),
    "escapes": repeating("/", "%c3\xe5", "\n/*%C3"),
}

_MOST_PATTERNS = 3
_SHORT = 40  # The regular expression backtracks.


def check(data):
    url, *lines = data.decode(errors="surrogateescape").split("\n")[: 1 + _MOST_PATTERNS]
    texts = []
    for line in dict.fromkeys(lines):
        _check_glob(line, url)
        with suppress(ValueError):
            AmPattern.parse(line)
            texts.append(line)
    for is_case_sensitive in (False, True):
        for text in texts:
            _check_match(AmPattern.parse(text, is_case_sensitive), url)
        # The enforcer takes no names, such as OAuth scopes.
        paths = [text for text in texts if text.startswith("/") or Url.split(text).scheme]
        _check_rules(paths, url, is_case_sensitive)
    return bool(texts)


def _check_glob(text, url):
    pieces = re.findall(r"-\*-|.", text, re.DOTALL)
    if len(url) < _SHORT and text.count("*") < 5:
        expression = "".join({"*": "[^?]*", "-*-": "[^?/]*"}.get(piece, re.escape(piece)) for piece in pieces)
        for sample in (url, text, text.replace("-*-", "x").replace("*", "y/")):
            if len(sample) < _SHORT:
                expected = bool(re.fullmatch(expression, sample))
                assert Glob(text).matches(sample) == expected, "the regular expression disagrees"


def _check_match(pattern, url):
    assert "*" in pattern.text or pattern.matches(pattern.text, rest=True), "it does not match itself"
    matches = pattern.matches(url, rest=False)
    assert pattern.matches(url, rest=True) or not matches, "it matches only for an agent"
    if "#" not in url:
        start, mark, query = url.partition("?")
        turned = start + mark + "&".join(query.split("&")[::-1])
        assert pattern.matches(turned, rest=False) == matches, "the order of parameters changes the match"


def _check_rules(texts, url, is_case_sensitive):
    rules = [SimpleNamespace(pattern=Pattern.opaque(text)) for text in texts]
    table, turned = AmRules(rules, is_case_sensitive), AmRules(rules[::-1], is_case_sensitive)
    for text in texts:
        if not re.search(r"[*#]|\?&*$", text) and (applying := _applying(table, text)) is not None:
            assert text in applying, "a rule does not apply to its own URL"
    if (applying := _applying(table, url)) is None:
        return
    assert applying, "neither a rule nor the lack of one is reported"
    assert _applying(turned, url) == applying, "the order of the rules decides"
    start, _, query = url.partition("?")
    respelt = urlencode(parse_qsl(query, keep_blank_values=True)[::-1])
    assert _applying(table, f"{start}?{respelt}") in (applying, None), "the spelling of the query decides"
    assert (_applying(table, start) or set()) - {None} <= applying, "a parameter escapes a rule"


def _applying(table, url):
    """The patterns of the rules that apply, or None for a refusal."""
    scheme, host, path, query = re.fullmatch(r"(?:(https?)://([^/?]*))?([^?]*)\??(.*)", url, re.S).groups()
    if not path.startswith("/"):
        return None
    environ = {
        "REQUEST_METHOD": "GET",
        "wsgi.url_scheme": scheme or "http",
        "HTTP_HOST": "app.test" if host is None else host,
        "PATH_INFO": unquote_to_bytes(path.encode(errors="surrogateescape")).decode("latin-1"),
        "QUERY_STRING": query.encode(errors="surrogateescape").decode("latin-1"),
    }
    try:
        request = RecordedRequest(WsgiRequest(environ))
        applying, _ = table.applying(request, request.path)
    except Refused:
        return None
    return {rule and rule.pattern.text for _, rule in applying}
