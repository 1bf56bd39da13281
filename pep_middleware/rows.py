"""What the `RowGuard` of each ORM shares: which questions to ask, and the condition for their answers.

No policy is read here. Each kind of row, that is each combination of the facts, is put to the policies as a
handler's question, and the condition selects the kinds that are granted. It never negates a list of values,
so a row of a kind that nobody asked about is left out.
"""

import datetime
import functools
import itertools
import operator
from collections import defaultdict
from collections.abc import Awaitable, Callable, Collection, Iterable, Mapping, Sequence
from decimal import Decimal
from enum import Enum
from types import SimpleNamespace
from typing import Any, NamedTuple, Protocol
from uuid import UUID

from .enforcer.context import AuthorizationContext
from .enforcer.context.claim_names import claim_names_of
from .enforcer.context.context import enforces
from .enforcer.context.declared import DeclaredQuestion, declare
from .enforcer.context.errors import PermissionDeniedError
from .enforcer.resources.listing import is_uuid
from .runtime.flows import Call, Flow, Offload

MAX_CONDITIONS = 8
MAX_QUESTIONS = 10_000
MAX_ALTERNATIVES = 500  # SQLite refuses an expression that is 1,000 deep.

RESOURCE = "kc.resource"
"""The name of the fact that holds a row's own resource. No claim can have it."""

Declared = Mapping[str, Any]
"""SQL expressions, by the name of their claim."""

Truths = tuple[bool, ...]
"""Whether each of the conditions holds."""

Values = tuple[Any, ...]
"""The value of each of the other facts."""

Pattern = tuple[bool | None, ...]
"""`Truths`, with None for a condition that does not matter."""


class Rows(Protocol):
    """An ORM's query, with a guard's facts. The conditions that it makes combine with `&` and `|`."""

    conditions: list[str]
    values: list[str]

    def holds(self, name: str) -> Any: ...

    def fails(self, name: str) -> Any:
        """That a condition is false or NULL."""

    def is_null(self, name: str) -> Any: ...

    def is_in(self, name: str, values: list[Any], *, by_index: bool = True) -> Any:
        """That a fact has exactly one of these values. An index of texts serves only their own collation."""

    def is_text(self, name: str) -> bool: ...

    def distinct(self, limit: int | None, condition: Any = None) -> list[Values]:
        """Read the combinations of `values` that the query's rows have."""

    def where(self, condition: Any) -> Any: ...

    def none(self) -> Any: ...


def describe_guard(resource: str) -> str:
    """What a finding of `check` calls the guard of this resource."""
    return f"the RowGuard on {resource!r}"


class Guard:
    """A declaration, and the flows that judge rows by it. Each `Call` in them may read the database."""

    def __init__(self, resource: Any, facts: Callable[[AuthorizationContext], Declared] | None) -> None:
        if facts is not None and not callable(facts):
            raise TypeError("a RowGuard's facts are a function from the authorization context to a dict")
        self._resource = resource
        self._facts = facts
        self.name = resource if isinstance(resource, str) else None
        """The resource of all rows, or None if each has its own."""
        if self.name is not None:
            declare(
                DeclaredQuestion(
                    guard=describe_guard(self.name),
                    resource=self.name,
                    claim_names=self._claim_names,
                    is_about_rows=True,
                )
            )

    def filter(
        self, authz: AuthorizationContext, query: Any, scope: str, bind: Callable[[Declared], Rows]
    ) -> Flow[Any]:
        if not isinstance(scope, str):
            raise TypeError(f"a scope is one name, not {type(scope).__name__}")
        if not enforces(authz):
            return query
        if not authz.subject:
            return bind({}).none()
        rows: Rows = yield Call(lambda: bind(self._declared(authz)))
        if self.name is None and self._facts is None:
            return (yield from _with_granted_resource(authz, rows, scope))
        kinds = yield from _kinds_of(rows)
        granted = yield _Ask(
            authz.select,
            authz.aselect,
            kinds,
            lambda kind: self.name or _resource_in(rows, kind),
            scope,
            claims=lambda kind: _claims(_facts_of(rows, kind)),
        )
        if not granted:
            return rows.none()
        if not rows.values and len(granted) == len(kinds):
            return query
        return rows.where(_condition_for(rows, granted))

    def can(
        self, authz: AuthorizationContext, scope: str, read: Callable[[Declared], Mapping[str, Any]]
    ) -> Flow["Answer"]:
        if _lacks_subject(authz):
            return Answer(is_granted=False)
        resource, claims = yield from self._question(authz, read)
        return Answer(is_granted=(yield _Ask(authz.can, authz.acan, resource, scope, claims=claims)))

    def require(
        self, authz: AuthorizationContext, scope: str, read: Callable[[Declared], Mapping[str, Any]]
    ) -> Flow[None]:
        if not _lacks_subject(authz):
            resource, claims = yield from self._question(authz, read)
            yield _Ask(authz.require, authz.arequire, resource, scope, claims=claims)
        elif enforces(authz):
            raise PermissionDeniedError("a RowGuard grants nothing to a token that has no 'sub'")

    def _question(
        self, authz: AuthorizationContext, read: Callable[[Declared], Mapping[str, Any]]
    ) -> Flow[tuple[Any, dict[str, Any]]]:
        """The resource and the claims of one row."""
        facts: Mapping[str, Any] = {}
        has_facts = self.name is None or self._facts is not None
        if authz.token is not None and has_facts:  # With no token, no claim changes the answer.
            facts = yield Call(lambda: read(self._declared(authz)))
        return self.name or facts.get(RESOURCE) or "", _claims(facts)

    def _declared(self, authz: AuthorizationContext) -> Declared:
        declared = {} if self._facts is None else self._facts(authz)
        if not isinstance(declared, Mapping):
            raise TypeError(f"a RowGuard's function must return a dict, not {type(declared).__name__}")
        for name in declared:
            if not isinstance(name, str) or name.startswith("kc."):
                raise ValueError(f"a fact's name must be a text that does not start with 'kc.': {name!r}")
        if self.name is None:
            return {RESOURCE: self._resource, **declared}
        return declared

    def _claim_names(self) -> list[str]:
        subject = str(UUID(int=0))
        stand_in: Any = SimpleNamespace(subject=subject, claims=defaultdict(list), token=None, user=None)
        try:
            return list(self._declared(stand_in))
        except Exception:  # The function needs a real caller, so read its source.
            return claim_names_of(self._facts)


class Answer(NamedTuple):
    is_granted: bool


class _Kind(NamedTuple):
    """All that the policies can know of a row."""

    truths: Truths
    values: Values


class _Ask:
    """The effect of one of the context's questions, in its sync or its async form."""

    def __init__(
        self, ask: Callable[..., Any], aask: Callable[..., Awaitable[Any]], *arguments: Any, **keywords: Any
    ) -> None:
        self._ask = functools.partial(ask, *arguments, **keywords)
        self._aask = functools.partial(aask, *arguments, **keywords)

    def perform(self) -> Any:
        return self._ask()

    async def perform_async(self, offload: Offload) -> Any:
        return await self._aask()


def _lacks_subject(authz: AuthorizationContext) -> bool:
    """Whether the caller has a token with no `sub`, with which `owner=None` would match ownerless rows."""
    return authz.token is not None and not authz.subject


def _with_granted_resource(authz: AuthorizationContext, rows: Rows, scope: str) -> Flow[Any]:
    """The rows whose own resource is one of the caller's, however many rows there are."""
    permissions = yield _Ask(authz.fetch_permissions, authz.afetch_permissions, scope)
    granted = {each.resource_id for each in permissions if is_uuid(each.resource_id)}
    names = {
        name for each in permissions for name in (each.resource_id, each.resource_name) if name
    } - granted
    if not rows.is_text(RESOURCE):
        names = set(filter(is_uuid, names))
    if names:
        # Anyone may name their resource like another, so a name that a row has is asked about again.
        in_use = yield Call(rows.distinct, None, rows.is_in(RESOURCE, sorted(names)))
        if in_use:
            resources = [str(name) for (name,) in in_use]
            granted.update((yield _Ask(authz.permitted, authz.apermitted, resources, scope)))
    if not granted:
        return rows.none()
    return rows.where(rows.is_in(RESOURCE, sorted(granted)))


def _kinds_of(rows: Rows) -> Flow[list[_Kind]]:
    if len(rows.conditions) > MAX_CONDITIONS:
        count = len(rows.conditions)
        raise ValueError(f"a RowGuard has {count} conditions, and the limit is {MAX_CONDITIONS}; join some")
    truths = list(itertools.product((False, True), repeat=len(rows.conditions)))
    found: list[Values] = [()]
    if rows.values:
        limit = MAX_QUESTIONS // len(truths)
        found = yield Call(rows.distinct, limit + 1)
        if len(found) > limit:
            names = ", ".join("the resource" if name == RESOURCE else repr(name) for name in rows.values)
            raise ValueError(
                f"the rows have too many distinct values of {names}: with {len(rows.conditions)} conditions, "
                f"the limit is {limit:,}; narrow the query first, or state the fact as a condition"
            )
    return [_Kind(each, values) for values in found for each in truths]


def _resource_in(rows: Rows, kind: _Kind) -> Any:
    return kind.values[rows.values.index(RESOURCE)] or ""


def _facts_of(rows: Rows, kind: _Kind) -> dict[str, Any]:
    return dict(zip(rows.conditions + rows.values, kind.truths + kind.values, strict=True))


def _claims(facts: Mapping[str, Any]) -> dict[str, Any]:
    return {name: _pushed(name, value) for name, value in facts.items() if name != RESOURCE}


def _pushed(name: str, value: object) -> object:
    if isinstance(value, bool):
        return "true" if value else "false"
    if value is None or isinstance(value, (str, int, Decimal, UUID, Enum)):
        return value
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    # SQL cannot be trusted to find a float, or a JSON document, by its value.
    raise TypeError(f"the fact {name!r} is a {type(value).__name__}; compare it in a condition instead")


def _condition_for(rows: Rows, granted: Iterable[_Kind]) -> Any:
    """Alternatives that each name only the conditions that matter, so that an index can serve each."""
    truths_by_values: dict[Values, set[Truths]] = defaultdict(set)
    for kind in granted:
        truths_by_values[kind.values].add(kind.truths)
    patterns_for = functools.cache(_patterns_for)
    values_by_pattern: dict[Pattern, list[Values]] = defaultdict(list)
    for values, truths in truths_by_values.items():
        for pattern in patterns_for(frozenset(truths)):
            values_by_pattern[pattern].append(values)
    patterns_by_values: dict[tuple[Values, ...], list[Pattern]] = defaultdict(list)
    for pattern, combinations in values_by_pattern.items():
        patterns_by_values[tuple(combinations)].append(pattern)
    return _any_of([_matches(rows, patterns, values) for values, patterns in patterns_by_values.items()])


def _matches(rows: Rows, patterns: list[Pattern], combinations: Collection[Values]) -> Any:
    """That a row matches one of the patterns, and has one of the combinations of values."""
    literals = [_literals(rows, pattern) for pattern in patterns]
    parts = []
    if all(literals):
        parts.append(_any_of([functools.reduce(operator.and_, each) for each in literals]))
    if rows.values:
        # Where a condition finds the rows, the values only sift them, and their index would be a detour.
        by_index = not all(True in pattern for pattern in patterns)
        parts.append(_has_values(rows, rows.values, combinations, by_index))
    return functools.reduce(operator.and_, parts)


def _literals(rows: Rows, pattern: Pattern) -> list[Any]:
    return [
        rows.holds(name) if truth else rows.fails(name)
        for name, truth in zip(rows.conditions, pattern, strict=True)
        if truth is not None
    ]


def _patterns_for(granted: frozenset[Truths]) -> list[Pattern]:
    """Patterns that together match exactly these truths. Each is as wide as it can be."""
    patterns = []
    covered: set[Truths] = set()
    for truths in sorted(granted):
        if truths in covered:
            continue
        pattern: list[bool | None] = list(truths)
        matched = {truths}
        for place in sorted(range(len(truths)), key=truths.__getitem__):  # A negation is the first to go.
            flipped = {(*each[:place], not each[place], *each[place + 1 :]) for each in matched}
            if flipped <= granted:
                pattern[place] = None
                matched |= flipped
        patterns.append(tuple(pattern))
        covered |= matched
    return patterns


def _has_values(rows: Rows, names: Sequence[str], combinations: Collection[Values], by_index: bool) -> Any:
    """That the facts have one of the combinations. Values that go with the same others share a list."""
    if len(names) == 1:
        return _has_value(rows, names[0], [value for (value,) in combinations], by_index)
    others_by_first: dict[Any, set[Values]] = defaultdict(set)
    for first, *others in combinations:
        others_by_first[first].add(tuple(others))
    firsts_by_others: dict[frozenset[Values], list[Any]] = defaultdict(list)
    for first, its_others in others_by_first.items():
        firsts_by_others[frozenset(its_others)].append(first)
    return _any_of(
        [
            _has_value(rows, names[0], firsts, by_index) & _has_values(rows, names[1:], others, by_index)
            for others, firsts in firsts_by_others.items()
        ]
    )


def _has_value(rows: Rows, name: str, values: list[Any], by_index: bool) -> Any:
    present = [value for value in values if value is not None]
    alternatives = []
    if present:
        alternatives.append(rows.is_in(name, present, by_index=by_index))
    if len(present) < len(values):
        alternatives.append(rows.is_null(name))
    return _any_of(alternatives)


def _any_of(alternatives: list[Any]) -> Any:
    if len(alternatives) > MAX_ALTERNATIVES:
        raise ValueError(
            f"the permitted rows take {len(alternatives):,} alternatives in SQL, and the limit is "
            f"{MAX_ALTERNATIVES}; narrow the query first, or state a fact as a condition"
        )
    return functools.reduce(operator.or_, alternatives)


def exact_text(database: str) -> str:
    """SQL, with `{}` for an expression, for its text under a collation that tells all texts apart."""
    templates = {
        "postgresql": '(CAST({} AS text) COLLATE "C")',
        "mariadb": "(CONVERT({} USING utf8mb4) COLLATE utf8mb4_nopad_bin)",
        "mysql": "(CONVERT({} USING utf8mb4) COLLATE utf8mb4_0900_bin)",
        "sqlite": "(CAST({} AS TEXT) COLLATE BINARY)",
    }
    if database not in templates:
        raise NotImplementedError(f"a RowGuard cannot compare texts on {database}; use conditions instead")
    return templates[database]
