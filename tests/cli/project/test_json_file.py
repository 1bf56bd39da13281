from pathlib import Path

import pytest

from pep_middleware import ConfigError
from pep_middleware.cli.project.json_file import JsonFile


def appended(content, *additions):
    Path("file.json").write_bytes(content)
    file = JsonFile(Path("file.json"))
    for location, item in additions or [(("a",), "é")]:
        file.append(location, item)
    return file.content()


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ('{"a":[]}', '{"a":["é"]}'),
        ('{"a": [1]}', '{"a": [1, "é"]}'),
        ('{"a": [1,]}', '{"a": [1, "é"]}'),
        ('{"a": [ // none\n]}', '{"a": ["é" // none\n]}'),
        ('{"a": [\n\t1 // one, ]\n]}', '{"a": [\n\t1, // one, ]\n\t"é"\n]}'),
        ('{"a": [\r\n  [1],\r\n  /* 2 */\r\n]}', '{"a": [\r\n  [1],\r\n  /* 2 */\r\n  "é",\r\n]}'),
        ('{"a": [\r 1 // one\r]}', '{"a": [\r 1, // one\r "é"\r]}'),
        ('{"b": {"a": []}, "\\u0061": ["//\\"]"]}', '{"b": {"a": []}, "\\u0061": ["//\\"]", "é"]}'),
        ('// "a": []\n{\n "b": 1.50\n}\x1a', '// "a": []\n{\n "b": 1.50,\n "a": ["é"]\n}\x1a'),
        ("{}", '{"a": ["é"]}'),
    ],
)
def test_an_item_follows_the_layout(before, after):
    assert appended(before.encode()).decode() == after


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
def test_a_byte_order_mark_stays(encoding):
    assert appended('{"a": ["ü"]}'.encode(encoding)) == '{"a": ["ü", "é"]}'.encode(encoding)


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_a_file_in_another_encoding_is_not_edited(encoding):
    with pytest.raises(ConfigError, match=r"file\.json: .*save the file as UTF-8"):
        appended('{"a": ["ü"]}'.encode(encoding))


def test_several_additions_at_several_depths():
    additions = (("a",), {"n": 2}), (("a", 0, "b"), 1), (("a", 0, "b"), 2), (("a", 1, "b"), 3), (("a",), 4)
    assert (
        appended(b'{"a": [{"n": 1}]}', *additions) == b'{"a": [{"n": 1, "b": [1, 2]}, {"n": 2, "b": [3]}, 4]}'
    )


def test_a_list_in_a_list():
    assert appended(b'{"a": [[], [1]]}', (("a", 1), 2)) == b'{"a": [[], [1, 2]]}'


def test_what_is_no_list_is_not_replaced():
    with pytest.raises(ConfigError, match=r"file\.json: a: must be a list"):
        appended(b'{"a": null}')
