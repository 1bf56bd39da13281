"""The outcome of one authorization request as the PDP records and prints it."""

from collections.abc import Iterator
from dataclasses import dataclass

from ..config.text import one_line
from ..engine.results import Permission, ResourceResult, Vote


@dataclass(frozen=True, slots=True, repr=False)
class Evaluation:
    """The outcome of one authorization request, with every vote behind it.

    It is true if anything is granted, and `str()` draws the votes as a tree. `permissions` holds what is
    granted, and `results` the decision on each resource. `client` asked for the user at the resource server
    `audience`, whose decision strategy is `strategy`. `error` says why the request failed as a whole,
    whatever the votes.

    Example::

        evaluation = pdp.evaluate("bob", "Album#view,edit")
        assert evaluation.permissions[0].scopes == {"view"}, evaluation
    """

    username: str
    client: str
    audience: str
    strategy: str
    permissions: tuple[Permission, ...]
    results: tuple[ResourceResult, ...]
    error: str | None = None

    @property
    def granted(self) -> bool:
        """Whether Keycloak would answer 200, as it does even when only a part is granted."""
        return bool(self.permissions)

    def __bool__(self) -> bool:
        return self.granted

    def __repr__(self) -> str:
        names = [permission.resource_name for permission in self.permissions]
        return f"<Evaluation for {one_line(self.username)}: {f'granted {names}' if names else 'denied'}>"

    def __str__(self) -> str:
        head = f"{_verdict(self.granted)} {self.username} through {self.client} at {self.audience}"
        branches = [_result_branch(result) for result in self.results]
        if self.error or not branches:
            branches.append((self.error or "no resource matches the request", ()))
        return "\n".join(map(one_line, (f"{head} ({self.strategy.lower()})", *_draw(branches, "", set()))))


_Branch = tuple[str, tuple[Vote, ...]]


def _verdict(granted: bool) -> str:
    return "GRANT" if granted else "DENY"


def _result_branch(result: ResourceResult) -> _Branch:
    granted = result.permission.scopes if result.permission else frozenset()
    denied = [scope for scope in result.scopes if scope not in granted]
    text = f"{_verdict(result.permission is not None)} {result.resource_name or '(no resource)'}"
    if granted:
        text += f"#{','.join(sorted(granted))}" + (f", but not {','.join(denied)}" if denied else "")
    elif denied:
        text += f"#{','.join(denied)}"
    return f"{text}: {result.note}" if result.note else text, result.votes


def describe(vote: Vote) -> str:
    kind = "permission" if vote.type in ("resource", "scope", "uma") else "policy"
    traits = [f"{vote.type} {kind}", (vote.strategy or "").lower(), "negative" if vote.negative else ""]
    return ", ".join(filter(None, traits))


def _vote_branch(vote: Vote) -> _Branch:
    text = f"{_verdict(vote.granted)} {vote.name} ({describe(vote)})"
    return f"{text}: {vote.note}" if vote.note else text, vote.votes


def _draw(branches: list[_Branch], indent: str, drawn: set[int]) -> Iterator[str]:
    """Yield the lines of the tree.

    Aggregates can share policies, so each is opened once. Otherwise the tree could grow exponentially.
    """
    for number, (text, votes) in enumerate(branches, 1):
        last = number == len(branches)
        again = bool(votes) and id(votes) in drawn
        drawn.add(id(votes))
        yield f"{indent}{'└─' if last else '├─'} {text}{', as above' if again else ''}"
        if not again:
            yield from _draw(list(map(_vote_branch, votes)), indent + ("   " if last else "│  "), drawn)
