"""What the console's pages share: the chosen resource server, long lists, and messages."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Generic, TypeVar

from werkzeug.exceptions import NotFound

from .._authz.server import Server
from .._errors import PDPError
from .._lookups import find_server
from .context import PageContext

T = TypeVar("T")


@dataclass(frozen=True, slots=True)
class ListPage(Generic[T]):
    """One page of a long list."""

    items: Sequence[T]
    skipped: int
    total: int
    previous: str | None
    next: str | None


def paginate(ctx: PageContext, items: Sequence[T], size: int, parameter: str = "page") -> ListPage[T]:
    """A page beyond either end is the nearest one, since a shared link can outlive its list."""
    query = ctx.request.args
    last = max(1, -(-len(items) // size))
    number = min(max(1, query.get(parameter, 1, type=int)), last)

    def link(to: int) -> str | None:
        values = query.to_dict(flat=False) | {parameter: [str(to)]}
        return ctx.url(ctx.route.name, **values) if 1 <= to <= last else None

    skipped = (number - 1) * size
    return ListPage(items[skipped : skipped + size], skipped, len(items), link(number - 1), link(number + 1))


def chosen_server(ctx: PageContext) -> Server | None:
    """The first, unless the query names one. None if the realm has none."""
    name = ctx.request.args.get("server") or next(iter(ctx.state.servers), None)
    try:
        return None if name is None else find_server(ctx.state, name)
    except PDPError as error:
        raise NotFound(sentence(str(error))) from None


def contains(text: str, part: str) -> bool:
    return part.strip().casefold() in text.casefold()


def lines_of(text: str) -> list[str]:
    return [line.strip() for line in text.split("\n") if line.strip()]


def sentence(message: str) -> str:
    return message[:1].upper() + message[1:] + ("" if message.endswith((".", "?")) else ".")


@contextmanager
def field_error(errors: dict[str, str], field: str) -> Iterator[None]:
    """A refusal within the block becomes the error of that field."""
    try:
        yield
    except PDPError as error:
        errors[field] = sentence(str(error))
