"""`am_match`, against examples and against a regular expression."""

import random
import re

import pytest

from pep_middleware.patterns import am_match


@pytest.mark.parametrize(
    ("pattern", "url", "expected"),
    [
        ("https://shop.test/*", "HTTPS://Shop.Test:443/a/b", True),
        ("https://shop.test/*", "https://shop.test:8443/a", False),
        ("http*://shop.test/*", "https://shop.test:8443/a", True),
        ("https://*.shop.test/*", "https://a.b.shop.test/", True),
        ("https://*.shop.test/*", "https://other.test/.shop.test/", False),
        ("https://*.shop.test/*", "https://other.test#.shop.test/", False),
        ("https://*.shop.test/*", "https://other.test\\.shop.test/", False),
        ("https://shop.test*/*", "https://shop.test@other.test/", False),
        ("http://[::1]:*/*", "http://[::1]:8080/a", True),
        ("https://shop.test/a/*", "https://shop.test/a/../b", False),
        ("https://shop.test/b", "https://shop.test/a/.././/b", True),
        ("https://shop.test/a/*", "https://shop.test/%61/x", False),
        ("https://shop.test/bl%C3%A5/*", "https://shop.test/blå/x", True),
        ("https://shop.test/blå/*", "https://shop.test/bl%c3%a5/x", True),
        ("https://shop.test/a?*&b=1", "https://shop.test/a?c=2&&b=1", True),
        ("https://shop.test/a?b=*", "https://shop.test/a?b=", False),
        ("https://shop.test/a?b=-*-&*", "https://shop.test/a?b=1&c=x/y", True),
        ("/a/-*-", "https://shop.test/a/b", True),
        ("/a/-*-", "/a/b/c", False),
        ("*://*:*/*", "/a", False),
        ("lamp://*/*", "lamp://hall/ceiling", True),
        ("mail:*", "mail:read", True),
        ("mail:*", "calendar:read", False),
    ],
)
def test_the_rules(pattern, url, expected):
    assert am_match(pattern, url) is expected


def test_modes_and_letter_case():
    assert am_match("/a?*", "/a?", mode="rest")
    assert not am_match("/a?*", "/a?", mode="agent")
    assert not am_match("http://h/A?b=C", "http://h/a?b=C", case_sensitive=True)
    assert not am_match("http://h/A?b=C", "http://h/A?b=c", case_sensitive=True)
    assert am_match("http://h/A%c3%a5?b=C", "HTTP://H/Aå?b=C", case_sensitive=True)


@pytest.mark.parametrize(
    ("pattern", "words"),
    [
        ("http://h/*/-*-", "mixes"),
        ("", "empty"),
        ("http://h:x/", "port"),
        ("/a\n", "control"),
        ("/" * 5000, "longer"),
    ],
    ids=lambda value: value[:20],
)
def test_a_malformed_pattern_is_refused_with_its_cause(pattern, words):
    with pytest.raises(ValueError, match=words):
        am_match(pattern, "http://h/")


def test_an_unknown_mode_is_refused():
    with pytest.raises(ValueError, match="mode"):
        am_match("/a", "/a", mode="any")


def test_wildcards_agree_with_a_regular_expression():
    chance, outcomes = random.Random(7), set()
    for _ in range(3000):
        tokens = chance.choices(["a", "b", "/", "*", "-*-"], k=chance.randint(1, 6))
        text = "".join(chance.choices("aab/?", k=chance.randint(0, 6)))
        parts = [{"*": "[^?]*", "-*-": "[^?/]*"}.get(token, token) for token in tokens]
        for mode in ("rest", "agent"):
            if mode == "agent" and parts[-1].endswith("*"):
                parts[-1] = parts[-1][:-1] + "+"
            expected = re.fullmatch("".join(parts), text) is not None
            assert am_match("/?" + "".join(tokens), "/?" + text, mode=mode) is expected, (tokens, text, mode)
            outcomes.add(expected)
    assert outcomes == {True, False}


def test_a_pattern_that_would_make_a_backtracking_matcher_run_for_ever():
    assert not am_match("/" + "*a" * 200 + "b", "/" + "a" * 20_000)
    assert am_match("/" + "-*-a" * 200 + "b", "/" + "a" * 20_000 + "b")
