"""Each input that once broke an invariant, replayed through its target. `check` raises if it still does."""

import json

import pytest

from tests.fuzz.targets import attributes, config, patterns, placeholders, tokens
from tests.fuzz.targets.placeholders import COOKIE, MULTIPART, part

HIDDEN = b'Content-Disposition: form-data; name="a"\r\n\r\n2'
NESTED = part(b'name="b"', b"\r\n--C\r\n" + HIDDEN + b"\r\n--C--")
AMBIGUOUS_FORMS = {
    "two boundaries, one padded": NESTED.replace(b"boundary=B", b"boundary=B; boundary =C"),
    "two boundaries, one encoded": NESTED.replace(b"boundary=B", b"boundary*=utf-8''C; boundary=B"),
    "before the first boundary": MULTIPART + HIDDEN + b"\r\n--B--",
    "after the last boundary": part(b'name="b"') + b"--B\r\n" + HIDDEN + b"\r\n--B--",
    "after a boundary in mid-line": part(b'name="b"', b"1--B\r\n" + HIDDEN),
    "boundary in the value": part(b'name="a"', b"1--Bx"),
    "padded name": part(b'name=" a"'),
    "spaces around the equals sign": part(b"name = a"),
    "two names": part(b"name*=utf-8''a; name=b"),
    "two dispositions": part(b'name="b"\r\nContent-Disposition: form-data; name="a"'),
    "base64": part(b'name="a"\r\nContent-Transfer-Encoding: base64', b"Mg=="),
    "own charset": part(b'name="a"\r\nContent-Type: text/plain; charset=iso-8859-1', b"\xc3\xa9"),
}


@pytest.mark.parametrize("name", AMBIGUOUS_FORMS)
def test_the_policy_and_the_app_read_a_form_alike(name):
    placeholders.check(AMBIGUOUS_FORMS[name])


@pytest.mark.parametrize("header", [b'a=1; x=";a=;"', b'a=1; x=";a=\xc3\xa9;"', b'a="x;a=;"'])
def test_a_cookie_that_hides_another_in_quotes_is_refused(header):
    assert not placeholders.check(COOKIE + header)


def test_a_pointer_may_have_a_step_of_very_many_digits():
    assert placeholders.check(b"{request.body['/%b']}\n\n\n\n[]" % (b"9" * 5000))


@pytest.mark.parametrize("lines", [b"//\n/", b"/a//\n/a"])
def test_a_pattern_that_ends_in_an_empty_segment_is_not_narrower_than_its_parent(lines):
    assert patterns.check(lines)


def test_a_signature_has_one_spelling():
    spare_bit_set = tokens.GENUINE[:-1] + bytes([tokens.GENUINE[-1] + 1])
    assert not tokens.check(spare_bit_set)


def test_a_variable_whose_name_is_not_unicode_is_a_config_error():
    assert not config.check(b'{"realm": "${env.\\ud800}"}')


@pytest.mark.parametrize(
    "url",
    [
        "rediss://localhost?ssl_cert_reqs=x",
        "redis://localhost?protocol=9",
        "redis://localhost?cache_config=x",
        "redis://localhost?credential_provider=x&password=y",
    ],
)
def test_a_bad_option_in_the_redis_url_is_a_config_error(url):
    assert not config.check(json.dumps({"shared-cache": {"url": url}}).encode())


@pytest.mark.parametrize("index", ["0_0", "+0"])
def test_no_spelling_of_an_index_reaches_a_denied_attribute(index):
    assert not attributes.check(json.dumps([{"op": "remove", "path": f"/cards/{index}/pin"}]).encode())


# The time for each of these grows with the square of its length, so they must be refused.
COSTLY_BODIES = {
    "combining marks": {"a" + "\u0301" * 1000 + "\u0316" * 1000: 1},
    "pointer steps": [{"op": "add", "path": "/cards" + "/ 0" * 1000 + "/-", "value": [{"a": 1}]}],
    "SCIM names": {"Operations": [{"op": "add", "value": 1, "path": "cards" + ".0" * 250 + "[b pr].a"}]},
}


@pytest.mark.parametrize("name", COSTLY_BODIES)
def test_a_body_that_is_costly_to_check_is_refused(name):
    assert not attributes.check(json.dumps(COSTLY_BODIES[name]).encode())
