"""What the console's pages share: the chosen resource server, long lists, and messages."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Generic, TypeVar

from werkzeug.exceptions import NotFound

from .._authz.server import Server
from .._errors import PDPError
from .._lookups import find_server
from .context import Visit

T = TypeVar("T")


@dataclass(frozen=True, slots=True)
class Slice(Generic[T]):
    """One page of a long list."""

    items: Sequence[T]
    skipped: int
    total: int
    previous: str | None
    next: str | None


def slice_of(visit: Visit, items: Sequence[T], size: int, parameter: str = "page") -> Slice[T]:
    """A page beyond either end is the nearest one, since a shared link can outlive its list."""
    query = visit.request.args
    last = max(1, -(-len(items) // size))
    number = min(max(1, query.get(parameter, 1, type=int)), last)

    def link(to: int) -> str | None:
        values = query.to_dict(flat=False) | {parameter: [str(to)]}
        return visit.url(visit.route.name, **values) if 1 <= to <= last else None

    skipped = (number - 1) * size
    return Slice(items[skipped : skipped + size], skipped, len(items), link(number - 1), link(number + 1))


def chosen_server(visit: Visit) -> Server | None:
    """The first, unless the query names one. None if the realm has none."""
    name = visit.request.args.get("server") or next(iter(visit.state.servers), None)
    try:
        return None if name is None else find_server(visit.state, name)
    except PDPError as error:
        raise NotFound(sentence(str(error))) from None


def contains(text: str, part: str) -> bool:
    return part.strip().casefold() in text.casefold()


def lines_of(text: str) -> list[str]:
    return [line.strip() for line in text.split("\n") if line.strip()]


def sentence(message: str) -> str:
    return message[:1].upper() + message[1:] + ("" if message.endswith((".", "?")) else ".")


@contextmanager
def noting(errors: dict[str, str], field: str) -> Iterator[None]:
    """A refusal within the block becomes the error of that field."""
    try:
        yield
    except PDPError as error:
        errors[field] = sentence(str(error))
