"""A policy's subject and condition: whom it applies to, and when."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from ...engine.document import Node

MAX_DEPTH = 50
_LAST_SECOND = 2**37


@dataclass(frozen=True, slots=True, repr=False)
class Environment:
    """The time, the client and the subject's claims on which a subject or a condition is tested.

    With None for `client`, the test is whether some client could pass.
    """

    now: float
    client: str | None
    claims: Mapping[str, Any] = field(default_factory=dict)


# None means that the answer depends on a client that was left open.
_Test = Callable[[Environment], bool | None]


@dataclass(frozen=True, slots=True, repr=False)
class Expression:
    """A compiled subject or condition, with the JSON that it was `written` as."""

    written: Mapping[str, Any]
    test: _Test

    def holds(self, environment: Environment) -> bool:
        return self.test(environment) is not False


def read_subject(node: Node) -> Expression | None:
    return _read(node, "subject", _SUBJECTS, 0) if node.present else None


def read_condition(node: Node) -> Expression | None:
    return _read(node, "condition", _CONDITIONS, 0) if node.present else None


_Reader = Callable[[Node], Expression]
# Stands in for a faulty part, so that reading goes on.
_NEVER = Expression({"type": "NONE"}, lambda _: False)


def _read(node: Node, kind: str, leaves: Mapping[str, _Reader], depth: int) -> Expression:
    name = node["type"].name()
    if depth > MAX_DEPTH:
        node.fault(f"is nested more than {MAX_DEPTH} levels deep")
        return _NEVER
    if name in ("AND", "OR"):
        parts = [_read(item, kind, leaves, depth + 1) for item in node[f"{kind}s"].items()]
        if not parts:
            node[f"{kind}s"].fault(f"needs at least one {kind}")
        written = {"type": name, f"{kind}s": [part.written for part in parts]}
        expression = Expression(written, _combined(parts, decisive=name == "OR"))
    elif name == "NOT":
        part = _read(node[kind], kind, leaves, depth + 1)
        expression = Expression({"type": name, kind: part.written}, _negated(part))
    elif name in leaves:
        expression = leaves[name](node)
    else:
        if name:
            known = ", ".join(known for known in (*leaves, "AND", "OR", "NOT") if known[0].isupper())
            node["type"].fault(f"the {kind} type {name!r} is not supported; use one of {known}")
        return _NEVER
    node.refuse_other_keys(expression.written)
    return expression


def _combined(parts: list[Expression], decisive: bool) -> _Test:
    def test(environment: Environment) -> bool | None:
        answers = {part.test(environment) for part in parts}
        if decisive in answers:
            return decisive
        return None if None in answers else not decisive

    return test


def _negated(part: Expression) -> _Test:
    return lambda environment: None if (answer := part.test(environment)) is None else not answer


def _jwt_claim(node: Node) -> Expression:
    name, wanted = node["claimName"].name(), node["claimValue"].name()

    def test(environment: Environment) -> bool:
        value = environment.claims.get(name)
        return any(Node(item).text() == wanted for item in (value if isinstance(value, list) else [value]))

    return Expression({"type": "JwtClaim", "claimName": name, "claimValue": wanted}, test)


def _uma(node: Node) -> Expression:
    username = node["claimValue"].name()
    return Expression(
        {"type": "Uma", "claimValue": username},
        lambda environment: bool(environment.claims["sub"].lower() == username.lower()),
    )


def _expiration(node: Node) -> Expression:
    date = node["expirationDate"]
    end = date.number(0) if date.name() else 0
    # A date in milliseconds would never come.
    if not 0 <= end < _LAST_SECOND:
        date.fault("must be in seconds since 1970")
    return Expression({"type": "Expiration", "expirationDate": end}, lambda env: env.now < end)


def _client_id(node: Node) -> Expression:
    clients = [item.name() for item in node["clientIds"].items()]
    if not clients:
        node["clientIds"].fault("needs at least one client")
    return Expression(
        {"type": "ClientId", "clientIds": clients},
        lambda environment: None if environment.client is None else environment.client in clients,
    )


_SUBJECTS: dict[str, _Reader] = {
    "AuthenticatedUsers": lambda _: Expression({"type": "AuthenticatedUsers"}, lambda _: True),
    "JwtClaim": _jwt_claim,
    "Uma": _uma,
    "NONE": lambda _: _NEVER,
}
_CONDITIONS: dict[str, _Reader] = {"Expiration": _expiration, "ClientId": _client_id, "clientId": _client_id}


def expiry_of(condition: Expression | None) -> int | None:
    """Return the condition's earliest end date, or None if it has none."""
    return min((term["expirationDate"] for term in _terms(condition) if _is_expiry(term)), default=None)


def other_terms(condition: Expression | None) -> list[Mapping[str, Any]]:
    """Return the condition's terms other than its end dates."""
    return [term for term in _terms(condition) if not _is_expiry(term)]


def with_expiry(condition: Expression | None, end: int | None) -> Expression | None:
    """Return the condition with its end date replaced. Raises `ConfigError` for an impossible date."""
    terms = other_terms(condition)
    if end is not None:
        terms.append({"type": "Expiration", "expirationDate": end})
    written = Node({"type": "AND", "conditions": terms} if len(terms) > 1 else next(iter(terms), None))
    changed = read_condition(written)
    written.raise_faults()
    return changed


def _terms(condition: Expression | None) -> list[Mapping[str, Any]]:
    """Return the terms of the condition that must all hold."""
    if condition is None:
        return []
    return condition.written["conditions"] if condition.written["type"] == "AND" else [condition.written]


def _is_expiry(term: Mapping[str, Any]) -> bool:
    return bool(term["type"] == "Expiration")
