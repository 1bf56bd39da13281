"""Checking what a handler passes to `can`, `require` and `select`."""

import json
from collections.abc import Mapping
from decimal import Decimal
from enum import Enum
from uuid import UUID

from ..permissions.claims import Values, checked_claims

Claims = Mapping[str, object]
"""Claims to push. A value is a text, a number, a boolean, a UUID or None, or a list of those."""


def resource_name(resource: object) -> str:
    if isinstance(resource, str | UUID):
        return _text(resource)
    raise TypeError(f"a resource is a name or an id, not {type(resource).__name__}")


def check_scope(scope: object) -> None:
    if not isinstance(scope, str | None):
        raise TypeError(f"a scope is one name, not {type(scope).__name__}")
    if scope is not None and not scope.strip():
        raise ValueError("the scope is empty; pass None to accept any permission on the resource")


def pushed_claims(of_the_request: Values, given: object) -> Values:
    """The request's claims, with the handler's in place of any of the same name."""
    if given is None:
        return of_the_request
    if not isinstance(given, Mapping):
        raise TypeError(f"claims are a mapping from names to values, not {type(given).__name__}")
    claims = {**of_the_request}
    for name, value in given.items():
        if not isinstance(name, str) or name.startswith("kc."):
            raise ValueError(f"a claim's name must be a text that does not start with 'kc.', unlike {name!r}")
        if type(value) is str:
            claims[name] = [value]
        elif isinstance(value, set | frozenset):  # Sorted, because a policy may read only the first.
            claims[name] = sorted(_text(each) for each in value if each is not None)
        else:
            values = value if isinstance(value, list | tuple) else [value]
            claims[name] = [_text(each) for each in values if each is not None]
    return checked_claims(claims)


def _text(value: object) -> str:
    if isinstance(value, Enum):
        return _text(value.value)
    if isinstance(value, bool):
        return json.dumps(value)
    if isinstance(value, str | int | float | Decimal | UUID):
        return str(value)
    # The text of any other object, such as a model, is rarely what a policy expects.
    raise TypeError(f"a claim's value is a text, a number, a boolean or a UUID, not {type(value).__name__}")
