"""What is left of a response's body."""

import gzip
import json
import string
import zlib
from dataclasses import replace

import flask
import pytest
from starlette.requests import ClientDisconnect

from pep_middleware.attributes.responses import MAX_RESPONSE_BYTES
from tests.attributes.sites import AsyncDjango, Django, FastApi, Flask, Reply, Wsgi
from tests.support.attribute_rules import (
    ACCOUNT,
    ALL_BUT_SECRETS,
    EVERYTHING,
    ONLY_NAMES,
    SECRET,
    VISIBLE,
    allow,
    config,
    deny,
    public,
    rule_list,
)

RULES = config(ALL_BUT_SECRETS)
TEXT = json.dumps(ACCOUNT).encode()


def pieces(body, size=7):
    return [body[start : start + size] for start in range(0, len(body), size)]


def filtered(document, rules=ALL_BUT_SECRETS, method="GET", **attributes):
    site = Wsgi(config(rules, paths=[public("/accounts/alice", **attributes)]))
    site.reply = Reply.of(document)
    return json.loads(site.send(method, document={"title": "x"}).body)


def test_any_successful_response_is_a_read(framework):
    site = framework(config(ALL_BUT_SECRETS, put="merge"))
    for method, status in [
        ("GET", 200),
        ("POST", 201),
        ("PUT", 202),
        ("PATCH", 207),
        ("DELETE", 299),
        ("OPTIONS", 200),
    ]:
        site.reply = Reply.of(ACCOUNT, status=status, headers={"X-Trace": "7"})
        answer = site.send(method, document={"title": "x"})
        assert (answer.status, json.loads(answer.body)) == (status, VISIBLE)
        assert answer.headers.getlist("Content-Length") == [str(len(answer.body))]
        assert (answer.headers["X-Trace"], len(answer.headers.getlist("Set-Cookie"))) == ("7", 2)


def test_errors_and_empty_responses_pass(framework):
    site = framework(RULES)
    for site.reply in [
        Reply(b"<p>Gone", "text/html", 404),
        Reply(TEXT, status=409),
        Reply(b"", status=204),
        Reply(b"", "text/html", 201),
    ]:
        answer = site.get()
        assert (answer.status, answer.body) == (site.reply.status, site.reply.body)


PAGES = {
    "a form": Reply(f'<form><input value="{SECRET}">'.encode(), "text/html", 400),
    "a redirect": Reply(f"<table><td>{SECRET}".encode(), "text/html", 303),
    "a traceback": Reply(SECRET.encode() + b"." * 1024, "text/plain", 500),
    "another format": Reply(SECRET.encode(), "application/yaml", 409),
    "compressed": Reply(
        gzip.compress(f"<pre>{SECRET}".encode()), "text/html", 400, {"Content-Encoding": "gzip"}
    ),
    "streamed": Reply([b"<pre>", SECRET.encode()], "text/html", 400),
}


@pytest.mark.parametrize("page", PAGES)
def test_a_page_in_an_error_is_withheld(framework, page):
    site, reply = framework(RULES), PAGES[page]
    site.reply = replace(reply, headers=reply.headers | {"Location": "/next", "ETag": f'"{SECRET}"'})
    answer, head = site.get(), site.send("HEAD")
    assert (answer.status, answer.headers["Location"]) == (reply.status, "/next")
    assert answer.body.startswith(b"This page was withheld")
    assert "Content-Encoding" not in answer.headers
    assert SECRET not in f"{answer.headers}{head.headers}"
    assert head.headers.get("Content-Length") in (None, str(len(answer.body)))


def test_a_caller_who_sees_everything_gets_the_page(framework):
    site = framework(config(EVERYTHING))
    site.reply = PAGES["a form"]
    assert site.get().body == site.reply.body


def test_the_message_of_flasks_abort_passes():
    site = Flask(RULES)
    site.reply = lambda _: flask.abort(400, "The <cursor> is stale.")
    assert b"is stale" in site.get().body


@pytest.mark.parametrize("escape", [str, lambda sign: f"\\u{ord(sign):04X}"], ids=["plain", "escaped"])
def test_strings_are_never_taken_for_numbers(escape):
    marks = [
        sign + other for sign in string.punctuation for other in ("", *"!#$%*;?@^|~") if sign not in '"\\'
    ]
    texts = (f'"{mark}1.5{mark}"' for mark in ("".join(map(escape, each)) for each in marks))
    site = Wsgi(RULES)
    site.reply = Reply(f'{{"a":[{",".join(texts)},1.50]}}'.encode())
    assert site.read() == json.loads(site.reply.body)


def test_a_denied_parent_is_shown_only_for_an_allowed_child():
    record = {"title": None, "name": {}, "cards": [{"label": [], "number": 1}, {"number": 2}, 3], "role": {}}
    assert filtered(record, ONLY_NAMES) == {"title": None, "name": {}, "cards": [{"label": []}]}
    assert filtered({"cards": [{"number": 2}]}, ONLY_NAMES) == {}


def test_names_match_by_whole_segments():
    rules = rule_list(deny("read", "account.pass"), allow("read", "account"))
    assert filtered({"pass": {"word": 1}, "passport": 2, "x": {"pass": 3}}, rules) == {
        "passport": 2,
        "x": {"pass": 3},
    }


@pytest.mark.parametrize(
    "key", ["Password", "pa\u017f\u017fword", " password", "password.old", "cards.number", "cards[0].NUMBER"]
)
def test_a_deny_rule_hides_other_spellings(key):
    assert filtered({key: SECRET, "title": "x"}) == {"title": "x"}


def test_an_allow_rule_shows_only_its_own_spelling():
    assert filtered({"Title": 1, "title ": 2, "title": 3}, ONLY_NAMES) == {"title": 3}


def test_many_distinct_keys_change_no_answer():
    junk = {f"key-{number}": number for number in range(1100)}
    assert filtered([junk | ACCOUNT, ACCOUNT]) == [junk | VISIBLE, VISIBLE]


@pytest.mark.parametrize(
    ("records", "wrap"),
    [
        ("", lambda record: [record, [record]]),
        ("/items", lambda record: {"password": "not a record's", "items": [record, record]}),
        ("/items", lambda record: record),
        ("/items", lambda record: [record]),
        ("/items", lambda record: record | {"items": None}),
        ("/data/a~1b", lambda record: {"data": {"a/b": record}}),
        ("/results/0/rows", lambda record: {"results": [{"rows": [record]}]}),
    ],
)
def test_where_the_records_are(records, wrap):
    assert filtered(wrap(ACCOUNT), records=records) == wrap(VISIBLE)


def test_a_write_cannot_dress_its_record_up_as_an_envelope():
    assert filtered(ACCOUNT | {"items": [ACCOUNT]}, method="PATCH", records="/items") == VISIBLE | {
        "items": [VISIBLE]
    }


@pytest.mark.parametrize(
    "value",
    [
        "1.10",
        "1E400",
        "-0",
        "-0.0",
        "1e-7",
        "0.1000000000000000055511151231257827",
        "9007199254740993",
        "7" * 5000,
        '"1.0"',
        '"-0"',
        '"é😀"',
        r'"\ud800\"\\\n"',
        "[1.0,{},[]]",
    ],
    ids=lambda value: ascii(value[:20]),
)
def test_what_is_kept_is_spelt_as_it_was(value):
    site = Wsgi(RULES)
    site.reply = Reply(f'{{"z":{value},"password":{value},"a":{value}}}'.encode())
    assert site.get().body.decode() == f'{{"z":{value},"a":{value}}}'


def test_an_ascii_response_stays_true_to_its_charset():
    site = Wsgi(RULES)
    site.reply = Reply.of(
        {"title": "Ingénieur", "password": SECRET}, media_type="application/json; charset=iso-8859-1"
    )
    assert json.loads(site.get().body.decode("iso-8859-1")) == {"title": "Ingénieur"}


def test_escaped_and_repeated_keys_are_hidden():
    site = Wsgi(RULES)
    site.reply = Reply(b'\xef\xbb\xbf{"p\\u0061ssword": 1, "name": 2, "password": 3}', "application/hal+json")
    assert site.read() == {"name": 2}


def test_a_response_with_nothing_to_hide_keeps_its_bytes():
    site = Wsgi(config(EVERYTHING))
    site.reply = Reply(json.dumps(ACCOUNT, indent=2).encode())
    assert site.get().body == site.reply.body


def test_streams_and_files(framework, tmp_path):
    site, file = framework(RULES), tmp_path / "accounts.json"
    many = json.dumps([ACCOUNT | {"title": "é"}] * 400, ensure_ascii=False).encode()
    file.write_bytes(many)
    for body in (iter(pieces(many, 1001)), file):
        site.reply = Reply(body)
        answer = site.get()
        assert json.loads(answer.body) == [VISIBLE | {"title": "é"}] * 400
        assert answer.headers["Content-Length"] == str(len(answer.body))


def test_json_lines(framework):
    site = framework(RULES)
    site.reply = Reply(pieces(TEXT + b"\r\n\n" + TEXT), "application/x-ndjson")
    assert [*map(json.loads, site.get().body.splitlines())] == [VISIBLE, VISIBLE]


@pytest.mark.parametrize("place", ["inside", "outside"])
@pytest.mark.parametrize("framework", [FastApi, Django, AsyncDjango])
def test_the_frameworks_gzip_middleware(framework, place):
    site, many = framework(RULES, gzip=place), json.dumps([ACCOUNT] * 20).encode()
    for site.reply in (Reply(many), Reply(pieces(many, 900))):
        answer = site.get(headers={"Accept-Encoding": "br, gzip;q=0.5, zstd"})
        assert answer.headers.getlist("Content-Encoding") == ["gzip"]
        assert json.loads(gzip.decompress(answer.body)) == [VISIBLE] * 20
        assert answer.headers["Content-Length"] == str(len(answer.body))
        assert site.seen[-1].headers["accept-encoding"] == "gzip;q=0.5"
        assert site.read() == [VISIBLE] * 20


@pytest.mark.parametrize(
    ("encoding", "body"),
    [
        ("gzip", gzip.compress(TEXT)),
        ("GZIP", gzip.compress(TEXT[:50]) + gzip.compress(TEXT[50:])),
        ("deflate", zlib.compress(TEXT)),
        ("deflate", zlib.compress(TEXT, wbits=-15)),
    ],
    ids=["gzip", "two members", "deflate", "raw deflate"],
)
def test_a_body_that_the_app_compressed(encoding, body):
    site = Wsgi(RULES)
    site.reply = Reply(pieces(body), headers={"Content-Encoding": encoding})
    decompress = zlib.decompress if encoding == "deflate" else gzip.decompress
    assert json.loads(decompress(site.get().body)) == VISIBLE


UNFILTERABLE = {
    "not JSON": Reply(TEXT, "text/html"),
    "'text/event-stream'": Reply(b"data: " + TEXT, "text/event-stream"),
    "not valid JSON": Reply(TEXT[:-1]),
    "not valid": Reply(TEXT + b"\n{" + TEXT, "application/jsonl"),
    "valid JSON": Reply(TEXT + TEXT),
    "too deeply": Reply(b"[" * 100_000 + TEXT + b"]" * 100_000),
    "not UTF-8": Reply(TEXT.decode().encode("utf-16")),
    "charset": Reply('{"password": "é"}'.encode(), "application/json; charset=gbk"),
    "'br'": Reply(TEXT, headers={"Content-Encoding": "br"}),
    "damaged": Reply(gzip.compress(TEXT)[:-8] + bytes(8), headers={"Content-Encoding": "gzip"}),
    "cut short": Reply(gzip.compress(TEXT)[:-8], headers={"Content-Encoding": "gzip"}),
    "a part": Reply(f'"{SECRET}"'.encode(), status=206),
    "web server": Reply(b"", headers={"X-Accel-Redirect": "/files/alice.json"}),
}


def assert_withheld(answer, cause, caplog):
    assert (answer.status, answer.problem["reason"]) == (500, "unfilterable_response")
    assert not {"set-cookie", "content-encoding", "x-accel-redirect"} & set(answer.headers.keys(lower=True))
    (line,) = [record for record in caplog.records if record.name == "pep_middleware"]
    assert line.levelname == "ERROR"
    assert cause in line.message
    assert answer.problem["decision_id"] in line.message
    assert SECRET not in f"{caplog.text}{answer.body}"


@pytest.mark.parametrize("cause", UNFILTERABLE)
def test_what_cannot_be_filtered_is_withheld(cause, caplog):
    site = Wsgi(RULES)
    site.reply = UNFILTERABLE[cause]
    assert_withheld(site.get(), cause, caplog)


def test_every_framework_withholds(framework, caplog):
    site = framework(RULES)
    site.reply = UNFILTERABLE["not JSON"]
    assert_withheld(site.get(), "not JSON", caplog)


def test_a_stream_is_cut_off_at_the_limit(framework, caplog):
    site, chunks = framework(RULES), iter([b" " * (MAX_RESPONSE_BYTES // 2 + 1)] * 5)
    site.reply = Reply(chunks)
    assert_withheld(site.get(), "larger than 64 MiB", caplog)
    assert len([*chunks]) >= 2


@pytest.mark.parametrize("framework", [Wsgi, FastApi])
def test_a_stream_that_fails_by_itself_raises_its_own_error(framework):
    def chunks():
        yield b"{"
        raise OSError("the app's own")

    site = framework(RULES)
    site.reply = Reply(chunks())
    with pytest.raises((OSError, ExceptionGroup, ClientDisconnect)):  # As each Starlette wraps it.
        site.get()


def test_the_limit_is_on_the_decompressed_size(caplog):
    site = Wsgi(RULES)
    site.reply = Reply(gzip.compress(b" " * 2**20) * 65, headers={"Content-Encoding": "gzip"})
    assert_withheld(site.get(), "larger than 64 MiB", caplog)
