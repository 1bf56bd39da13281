"""Reading a Protection API list in pages, while other clients change the list."""

from collections.abc import Callable
from typing import TypeVar

from ..runtime.flows import Flow
from .errors import ServerUnavailableError

T = TypeVar("T")

PAGE_SIZE = 500
_OVERLAP = 50


def check_window(first: int, limit: int | None) -> None:
    if first < 0 or (limit is not None and limit < 0):
        raise ValueError("first and limit must not be negative; for no limit, leave it out")


def read_pages(
    url: str,
    fetch: Callable[[int, int], Flow[dict[str, T]]],
    first: int,
    limit: int | None,
    *,
    has_join: bool = False,
) -> Flow[dict[str, T]]:
    """The items from `first` on, by id. `fetch` takes an offset and a size, and returns one page.

    Pages overlap, so that deleting an item cannot make the list skip another. A short page is not the last:
    Keycloak leaves out what was deleted while it built the page, and rows that a join has repeated.
    Without a join, a first page that is nearly empty is the whole list.
    """
    check_window(first, limit)
    found: dict[str, T] = {}
    expects_more = False
    while limit is None or len(found) < limit:
        size = PAGE_SIZE if found or limit is None else min(limit, PAGE_SIZE)
        page = yield from fetch(first, size)
        has_nothing_new = page.keys() <= found.keys()
        has_gap = found.keys().isdisjoint(page) and bool(found) and (bool(page) or expects_more)
        if has_gap or (has_nothing_new and len(page) >= size):
            raise ServerUnavailableError(f"{url}: the list changed too fast to be read in pages")
        if has_nothing_new:
            break
        is_whole = not found and not has_join and len(page) < size // 5
        found |= page
        if is_whole:
            break
        step = max(size - _OVERLAP, 0)
        first, expects_more = first + step, len(page) > step
    return found if limit is None else dict(list(found.items())[:limit])
