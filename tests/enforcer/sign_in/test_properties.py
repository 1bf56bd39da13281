"""Seeded properties of the session cookie and of `next`."""

import posixpath
import random
from urllib.parse import unquote

import httpx
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from pep_middleware.config.loading import load
from pep_middleware.enforcer.request.recorded import RecordedRequest
from pep_middleware.enforcer.request.wsgi import WsgiRequest
from pep_middleware.enforcer.sign_in.addresses import MAX_NEXT_LENGTH, Addresses
from pep_middleware.enforcer.sign_in.cookies import Cookies, encode
from pep_middleware.enforcer.sign_in.session import Session, SessionCookie
from tests.enforcer.sign_in.web import APP, COOKIE_SECRET
from tests.support.app_calls import RequestSpec
from tests.support.configs import CONNECTION

seeded = settings(derandomize=True, max_examples=150, deadline=None)

TOKENS = st.text(min_size=1) | st.lists(st.binary(max_size=2000).map(encode), min_size=3, max_size=3).map(
    ".".join
)
SESSIONS = st.builds(Session, TOKENS, st.none() | TOKENS, st.just(1.0), st.just(2.0), st.just(3.0))
PIECES = [
    "/",
    "//",
    "\\",
    ".",
    "..",
    "%2e",
    "%2E",
    "%2f",
    "%5c",
    "\t",
    "\n",
    " ",
    "?",
    "#",
    "@",
    ":",
    ";",
    "é",
    "a",
    "\ud800",
]
PIECES += ["shop", "/shop", APP, "https:", "javascript:", "other.example", "/auth/callback", "x" * 1000]


def parts_for(mount):
    loaded = load(CONNECTION | {"sign-in": {"base-url": APP + mount, "secret": COOKIE_SECRET}})
    addresses = Addresses(loaded.browsers.sign_in)
    return addresses, SessionCookie(Cookies(loaded, addresses))


ADDRESSES = {mount: parts_for(mount)[0] for mount in ("", "/shop")}
COOKIE = parts_for("")[1]
LARGE = Session(encode(random.Random(1).randbytes(4000)), "r", 1.0, 2.0, 3.0)


def header_of(session):
    return "; ".join(line.partition(";")[0] for line in COOKIE.start(session, None))


@seeded
@given(SESSIONS, st.text(st.characters(exclude_characters=";")), st.randoms())
@example(LARGE, "", random.Random(1))
def test_a_session_comes_back_whole_among_other_cookies_until_it_ends(session, other, rng):
    pairs = [*header_of(session).split("; "), f"a={other}", f"b={COOKIE.prefix}0=x"]
    rng.shuffle(pairs)
    header = "; ".join(pairs)
    assert (COOKIE.read(header, 2.9), COOKIE.read(header, 3.0)) == (session, None)


@seeded
@given(st.sampled_from([Session("a.b.c", "d", 1.0, 2.0, 3.0), LARGE]), st.data())
def test_any_change_makes_a_cookie_count_as_none(session, data):
    pairs = [pair.split("=") for pair in header_of(session).split("; ")]
    pair = data.draw(st.sampled_from(pairs))
    value = pair[1]
    start = data.draw(st.integers(0, len(value)) | st.sampled_from([0, 2, 3, len(value) - 1]))
    end = data.draw(st.sampled_from([start, start + 1, len(value)]))
    pair[1] = value[:start] + data.draw(st.text("AQ_-=.01é\0", max_size=2)) + value[end:]
    assert COOKIE.read("; ".join(map("=".join, pairs)), 0) == (session if pair[1] == value else None)


def test_parts_that_are_missing_mixed_or_repeated_count_as_none():
    one, other = (header_of(LARGE).split("; ") for _ in range(2))
    assert len(one) == 3
    for number in range(3):
        for wrong in ([], [other[number]], [one[number], other[number]]):
            pairs = one[:number] + wrong + one[number + 1 :]
            assert COOKIE.read("; ".join(pairs), 0) is None
    assert COOKIE.read("; ".join(one + one), 0) == LARGE


@pytest.mark.parametrize("mount", ADDRESSES)
@settings(seeded, max_examples=400)
@given(
    st.sampled_from(["", "/", APP, APP + "/shop/"]),
    st.lists(st.sampled_from(PIECES), max_size=6).map("".join),
)
def test_next_never_leaves_the_app(mount, start, rest):
    url = ADDRESSES[mount].within_app(start + rest)
    assert url.isascii() and url.isprintable() and not {" ", "\\"} & set(url)  # noqa: PT018
    assert len(url) <= MAX_NEXT_LENGTH
    assert (httpx.URL(url).scheme, httpx.URL(url).netloc) == ("https", b"app.example.org")
    path = unquote(url.removeprefix(APP).partition("?")[0].partition("#")[0]) or "/"
    assert f"{posixpath.normpath(path)}/".startswith(mount + "/")
    assert not path.startswith("//")
    assert path != f"{mount}/auth/callback"


@pytest.mark.parametrize("mount", ADDRESSES)
@seeded
@given(
    st.lists(st.text("aé %?#+&;=@", min_size=1), min_size=1, max_size=3),
    st.from_regex(r"\A(\?[a=&+/%20]+)?\Z"),
)
def test_a_browser_returns_to_the_url_that_it_asked_for(mount, segments, query):
    path = mount + "".join("/" + "".join(f"%{byte:02X}" for byte in each.encode()) for each in segments)
    request = RecordedRequest(WsgiRequest(RequestSpec("GET", path + query, mount=mount).environ()))
    back_path, mark, back_query = ADDRESSES[mount].of(request).removeprefix(APP).partition("?")
    assert (unquote(back_path), mark + back_query) == (unquote(path), query)


@pytest.mark.parametrize(
    ("target", "expected"),
    [
        ("/notes?a=1#b", "/shop/notes?a=1#b"),
        ("/shop/notes", "/shop/notes"),
        ("/shopping", "/shop/shopping"),
        (f"{APP}/shop/notes", "/shop/notes"),
        (f"{APP}/notes", "/shop/"),
        ("/notes?" + "a" * 3000, "/shop/notes"),
        ("/auth/sign-out", "/shop/"),
        ("other.example/notes", "/shop/"),
        (None, "/shop/"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_where_next_leads(target, expected):
    assert ADDRESSES["/shop"].within_app(target) == APP + expected


def test_the_base_url_is_spelt_as_a_browser_spells_its_origin():
    config = load(
        CONNECTION | {"sign-in": {"base-url": "HTTPS://Bücher.example:443/a%20b/", "secret": COOKIE_SECRET}}
    )
    assert config.browsers.sign_in.base_url == "https://xn--bcher-kva.example/a%20b"


def test_a_cookie_of_version_1_still_opens():
    """A released version wrote this one. Never write it again."""
    header = (
        "__Host-pep-7df39044-session.0=1.v1.lobDyD01neEDqih4hYm0dNUaa_cTBE_qLyxQBTaWk1quHZfFQOa-JgPzLc5TP_9DZ7"
        "zmeEtlCMCqBx3T2bE8IdHmn6U3hIUR5MMvb9TqCEuFGdSZMjAhMwce-YMh3kHgtNL2FXtVzNeboluy0jy3__OAnXg; "
        "__Host-pep-7df39044-session.id=WRYQCxLygiXs"
    )
    access_token = "eyJhbGciOiJSUzI1NiJ9.eyJzdWIiOiJib2IifQ.c2lnbmVk"
    refresh_token = "eyJhbGciOiJSUzI1NiJ9.eyJ0eXAiOiJSZWZyZXNoIn0.c2lnbmVk"
    assert COOKIE.read(header, 0) == Session(access_token, refresh_token, 270.0, 300.0, 1800.0)
