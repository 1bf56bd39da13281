"""Files as people save them, files that cannot be read, and the limits on them."""

import codecs
import json

import pytest

from tests.support.configs import CONNECTION, NOTES, assert_guards_notes, outcome, problems, protect

PUBLIC = "/café/€"
DOCUMENT = CONNECTION | {"paths": [NOTES, {"path": PUBLIC, "enforcement-mode": "DISABLED"}]}
CLEAN = json.dumps(DOCUMENT, indent=2, ensure_ascii=False)
COMMENTED = '// It\'s the "live" file.\n' + CLEAN.replace("{\n", '{ /* a, "b\n // ] */ // /* c\n') + " // end"
TRAILING_COMMAS = CLEAN.replace('"\n', '",\n').replace("]\n", "], // last\n").replace("}\n", "},\n")
MIB = 1024 * 1024

SAVED = {
    "utf-8": CLEAN.encode(),
    "utf-8 with mark": CLEAN.encode("utf-8-sig"),
    "utf-8 with two marks": codecs.BOM_UTF8 + CLEAN.encode("utf-8-sig"),
    "utf-16-le with mark": codecs.BOM_UTF16_LE + CLEAN.encode("utf-16-le"),
    "utf-16-be with mark": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "utf-16-le": CLEAN.encode("utf-16-le"),
    "utf-16-be": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "escapes": json.dumps(DOCUMENT).replace("/", "\\/").encode(),
    "crlf": CLEAN.replace("\n", "\r\n").encode(),
    "cr with comments": COMMENTED.replace("\n", "\r").encode(),
    "tabs and blank lines": ("\n\n" + CLEAN.replace("  ", "\t") + "\n\n").encode(),
    "comments": COMMENTED.encode(),
    "trailing commas": TRAILING_COMMAS.encode(),
    "lower case": CLEAN.replace("DISABLED", "disabled").replace("DELETE", "delete").encode(),
    "mixed case": CLEAN.replace("DISABLED", "Disabled").replace("DELETE", " Delete ").encode(),
    "all at once": ("// é\n" + TRAILING_COMMAS).replace("\n", "\r\n").encode("utf-16"),
}


@pytest.fixture
def file(tmp_path):
    return tmp_path / "keycloak.json"


@pytest.mark.parametrize("way", SAVED)
def test_a_file_loads_like_the_clean_one(way, file, notes):
    file.write_bytes(SAVED[way])
    assert_guards_notes(file, notes)
    assert outcome(protect(file, pdp=notes).get(PUBLIC)) == (200, "public")


@pytest.mark.parametrize("target", ["/a//b", "/a/*b*/c", "/a,]", "/a,}", '/a"//b', "/a\\"])
def test_what_looks_like_a_comment_or_comma_in_a_string_stays(target, file, notes):
    file.write_text(json.dumps({"on-deny-redirect-to": target} | CONNECTION)[:-1] + ", /* */ } // end")
    assert protect(file, pdp=notes).get("/notes").headers["Location"] == target


def test_a_rule_in_a_comment_is_no_rule(file, notes):
    public = '{"path": "/notes/1", "enforcement-mode": "DISABLED"},'
    file.write_text(CLEAN.replace('"paths": [', f'"paths": [ // {public}\n/* {public} */'), "utf-8")
    assert_guards_notes(file, notes)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "empty"),
        (b" \r\n", "empty"),
        (codecs.BOM_UTF8, "empty"),
        (b"[]", "JSON object"),
        (b"null", "JSON object"),
        (b'{\n  "a": 1\n  "b": 2\n}', "line 3, column 3"),
        (b'/* one\r\ntwo */ {\r\n  "a": tru\r\n}', "line 3, column 8"),
        (b"{'a': 1}", "double quotes"),
        (b'{"a": [,]}', "line 1, column 8"),
        (b'{"a": 1,,}', "line 1"),
        (b'{"a": 1} /* never closed', "line 1, column 10"),
        (b'{"a": 1} {"b": 2}', "line 1, column 10"),
        (b'{"truststore": "C:\\keys"}', "escape"),
        (b"realm: notes", "not valid JSON"),
        (b'{"a": "\x81"}', "byte 7"),
        (b'{"a": ' + b"9" * 5000 + b"}", "too long"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_an_unreadable_file_is_named_with_its_fault(content, words, file):
    file.write_bytes(content)
    (problem,) = problems(file)
    assert problem.startswith(f"{file}: ")
    assert words in problem.removeprefix(str(file))


def test_a_missing_file_and_a_folder(tmp_path, file):
    assert problems(file) == [f"{file}: no such file"]
    assert problems(tmp_path)[0].startswith(f"{tmp_path}: cannot be read")


@pytest.mark.parametrize("ending", ["", "// a comment"])
def test_duplicate_keys_are_errors_beside_the_other_problems(ending, file):
    text = CLEAN.replace('"realm"', '"realm": "a", "lazy": 1, "realm"')
    file.write_text(
        text.replace('"method": "GET"', '"method": "PUT", "m\\u0065thod": "GET"') + ending, "utf-8"
    )
    found = [problem.removeprefix(f"{file}: ") for problem in problems(file)]
    assert sorted(problem.partition(";")[0] for problem in found) == [
        "lazy: unknown key",
        "paths[0].methods[0].method: this key appears twice",
        "realm: this key appears twice",
    ]


def test_a_file_may_have_16_mib_and_no_more(file, notes):
    file.write_bytes(CLEAN.encode().ljust(16 * MIB))
    assert_guards_notes(file, notes)
    with file.open("ab") as end:
        end.write(b" ")
    assert problems(file) == [f"{file}: is larger than the limit of 16 MiB"]


@pytest.mark.parametrize("depth", [70, 100_000])
def test_deep_nesting_is_refused(depth, file):
    file.write_text('{"a": ' + "[" * depth + "]" * depth + "}")
    (problem,) = problems(file)
    assert "64 levels" in problem


def test_a_mapping_that_holds_itself_is_refused():
    config = dict(CONNECTION)
    config["paths"] = [config]
    (problem,) = problems(config)
    assert "64 levels" in problem


def test_a_thousand_paths_load(notes):
    paths = [NOTES | {"path": f"/area{number}/{{id}}"} for number in range(1000)]
    assert_guards_notes(CONNECTION | {"paths": [*paths, NOTES]}, notes)


@pytest.mark.parametrize(("path", "encoding"), [("/café", "cp1252"), ("/отчёты", "cp1251")])
def test_a_code_page_is_not_guessed(path, encoding, file):
    """A rule with a misread path would guard nothing."""
    file.write_bytes(CLEAN.replace(PUBLIC, path).encode(encoding))
    (problem,) = problems(file)
    assert problem.startswith(f"{file}: byte ")
    assert problem.endswith("save the file as UTF-8")
