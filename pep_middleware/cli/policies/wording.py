"""A difference as lines, as Markdown and as JSON."""

import re
from collections.abc import Iterator
from typing import Any

from ..console import echo, printable
from .comparison import Callers, Change, Difference

_UNCHANGED = "Nobody gains or loses access."
_SHOWN = 6
_COLOURS = {"+": "green", "-": "red", "?": "yellow"}


def lines(difference: Difference) -> Iterator[str]:
    for sign, changes in (("+", difference.gained), ("-", difference.lost)):
        for change in changes:
            joint = "for" if change.callers.cases == [()] else "when"
            line = f"{sign} {_name(change.resource, change.scope)} {joint} {_when(change.callers)}"
            if users := change.callers.users:
                line += f"  ({_some(users, ', ', 'and')})"
            yield line
    for doubt in difference.doubts:
        yield f"? {_name(doubt.resource or 'Access', doubt.scope)} may have changed: {doubt.reason}"


def echo_difference(difference: Difference) -> None:
    for line in lines(difference):
        echo(line, fg=_COLOURS[line[0]])
    if not difference:
        echo(_UNCHANGED)


def markdown(difference: Difference) -> str:
    if not difference:
        return _UNCHANGED
    body = "\n".join(map(printable, lines(difference)))
    # Longer than any run in a name, so that no name ends the block.
    fence = "`" * max([3, *(len(run) + 1 for run in re.findall("`+", body))])
    counts = f"{len(difference.gained)} gained, {len(difference.lost)} lost"
    if difference.doubts:
        counts += f", {len(difference.doubts)} may have changed"
    return f"### Access: {counts}\n\n{fence}diff\n{body}\n{fence}"


def as_document(difference: Difference) -> dict[str, Any]:
    return {
        "gained": [_record(change) for change in difference.gained],
        "lost": [_record(change) for change in difference.lost],
        "may_have_changed": [doubt._asdict() for doubt in difference.doubts],
    }


def _record(change: Change) -> dict[str, Any]:
    what = {"resource": change.resource, "scope": change.scope, "when": _when(change.callers)}
    return what | change.callers._asdict()


def _name(resource: str, scope: str | None) -> str:
    return resource if scope is None else f"{resource}#{scope}"


def _when(callers: Callers) -> str:
    return _some([" and ".join(case) or "everyone" for case in callers.cases], ", or ", "in", " cases")


def _some(texts: list[str], separator: str, joint: str, noun: str = "") -> str:
    if len(texts) > _SHOWN + 1:
        texts = [*texts[:_SHOWN], f"{joint} {len(texts) - _SHOWN} more{noun}"]
    return separator.join(texts)
