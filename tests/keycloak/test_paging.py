"""Reading a list in pages, from a server that answers as scripted."""

import pytest

from pep_middleware.keycloak.errors import ServerUnavailableError
from pep_middleware.keycloak.paging import read_pages
from pep_middleware.runtime.flows import run


def read(*pages, first=0, limit=None, **keywords):
    """The number of items read. Each page is a range of ids, and is cut to the size that is asked for."""
    waiting = list(pages)

    def fetch(first, size):
        yield from ()
        return dict.fromkeys(waiting.pop(0)[:size] if waiting else ())

    return len(run(read_pages("url", fetch, first, limit, **keywords)))


@pytest.mark.parametrize(
    "second", [range(600, 700), range(0), range(500)], ids=["gap", "nothing", "the same"]
)
def test_a_list_that_changes_too_fast_is_an_error(second):
    with pytest.raises(ServerUnavailableError):
        read(range(500), second)


def test_a_gap_after_a_short_page_is_an_error_too():
    with pytest.raises(ServerUnavailableError):
        read(range(200), range(600, 700))


def test_a_short_page_is_not_the_last():
    assert read(range(500), range(490, 510), range(505, 600)) == 600
    assert read(range(10), range(5, 20), has_join=True) == 20


def test_a_limit_is_reached_in_spite_of_a_short_first_page():
    assert read(range(15), range(30), limit=20) == 20


def test_a_negative_window_is_an_error():
    with pytest.raises(ValueError, match="negative"):
        read(first=-1)


def test_a_limit_does_not_shrink_the_later_pages_below_their_overlap():
    def fetch(first, size):
        yield from ()
        return dict.fromkeys(each for each in range(first, first + min(size, 500)) if each != 3)

    assert [len(run(read_pages("url", fetch, 0, limit))) for limit in (20, 700)] == [20, 700]
