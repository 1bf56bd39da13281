"""Work and memory grow in step with the input. `benchmarks/attributes.py` has the times."""

import gzip
import json
import sys
import tracemalloc
import zlib

import pytest

from tests.attributes.sites import Reply, Wsgi
from tests.support.attribute_rules import ALL_BUT_SECRETS, config, deny, public, rule_list


def calls_in(work):
    count = 0

    def counter(*_):
        nonlocal count
        count += 1

    sys.setprofile(counter)
    try:
        work()
    finally:
        sys.setprofile(None)
    return count


def many_rules(size):
    return config(rule_list(*(deny("read", f"account.key{each}") for each in range(size)), read=True))


def many_lists(size):
    scopes = ({"scope": ["shared", f"scope{each}"]} for each in range(size))
    return config(*(rule_list(deny("read", "account.a"), read=True, scope=each) for each in scopes))


def many_contexts(size):
    lists = (rule_list(deny("read", "account.a"), contexts=[f"c{each}"]) for each in range(size))
    return config(*lists, paths=[public(f"/{each}", context=f"c{each}") for each in range(size)])


@pytest.mark.parametrize("rules", [many_rules, many_lists, many_contexts])
def test_loading(rules):
    Wsgi(rules(1))
    small, large = (calls_in(lambda size=size: Wsgi(rules(size))) for size in (50, 200))
    assert large < 4.2 * small


def test_a_record_with_as_many_keys_as_there_are_rules():
    def calls(size):
        site = Wsgi(many_rules(size))
        site.reply = Reply.of({f"key{each}": 1 for each in range(size)})
        return calls_in(site.read)

    assert calls(200) < 4.2 * calls(50)


def test_gzip_members(monkeypatch):
    given, decompressobj = [], zlib.decompressobj

    class Counting:
        def __init__(self, *arguments):
            self._stream = decompressobj(*arguments)

        def decompress(self, data, *limit):
            given.append(len(data))
            return self._stream.decompress(data, *limit)

        def __getattr__(self, name):
            return getattr(self._stream, name)

    def bytes_given(members):
        given.clear()
        body = gzip.compress(b"{}") + gzip.compress(b" ") * members
        site.reply = Reply(body, headers={"Content-Encoding": "gzip"})
        assert zlib.decompress(site.get().body, 31) == b"{}"
        return sum(given)

    site = Wsgi(config(ALL_BUT_SECRETS))
    monkeypatch.setattr(zlib, "decompressobj", Counting)
    assert bytes_given(4000) < 5 * bytes_given(1000)


def test_memory_for_decimals():
    def peak(work):
        tracemalloc.start()
        try:
            return work(), tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    site, body = Wsgi(config(ALL_BUT_SECRETS)), b'{"prices":[' + b"1.5," * 200_000 + b"1.50]}"
    site.reply = Reply(body)
    (answer, ours), (_, of_json) = peak(site.get), peak(lambda: json.loads(body))
    assert answer.body == body
    assert ours < 2 * of_json
