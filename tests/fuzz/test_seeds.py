"""The fuzz targets keep working. Needs no atheris."""

import pytest

from tests.fuzz.catalog import NAMES, target_named
from tests.fuzz.targets import placeholders


@pytest.mark.parametrize("name", NAMES)
def test_the_seeds_keep_the_invariants_and_some_are_refused(name):
    target = target_named(name)
    assert {target.check(seed) for seed in target.SEEDS} == {True, False}


@pytest.mark.parametrize("name", NAMES)
def test_repetitive_inputs_keep_the_invariants(name):
    target = target_named(name)
    for make in target.LONG.values():
        target.check(make(70))


@pytest.mark.parametrize("read", placeholders.FRAMEWORKS)
@pytest.mark.parametrize(
    ("content_type", "body"),
    [
        ("application/x-www-form-urlencoded", b"a=3"),
        (
            "multipart/form-data; boundary=B",
            b'--B\r\nContent-Disposition: form-data; name="a"\r\n\r\n3\r\n--B--',
        ),
    ],
    ids=["form", "multipart"],
)
def test_each_framework_is_really_asked(read, content_type, body):
    # The target passes over a framework that raises, so a broken reader would go unnoticed.
    environ = {
        "REQUEST_METHOD": "POST",
        "HTTP_COOKIE": "a=1",
        "QUERY_STRING": "a=2",
        "CONTENT_TYPE": content_type,
        "CONTENT_LENGTH": str(len(body)),
    }
    assert [found["a"] for found in read(environ, body)] == ["1", "2", "3"]
