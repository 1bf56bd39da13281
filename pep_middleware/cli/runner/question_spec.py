"""A handler's question that a user describes on the command line or in a table."""

from collections.abc import Iterable
from dataclasses import dataclass

from ...enforcer.context.arguments import Claims, pushed_claims
from ...enforcer.decision import Refused
from ...enforcer.permissions.claims import Values


@dataclass(frozen=True, slots=True)
class QuestionSpec:
    """The arguments of a `require`."""

    resource: str
    scope: str | None
    claims: Values

    @classmethod
    def parse(cls, text: str, claims: Claims) -> "QuestionSpec":
        """Read `Notes#delete`, or `Notes` for any scope. Raise `ValueError` with a sentence for the user."""
        resource = text
        scope = ""
        if "#" in text:
            resource, _, scope = text.rpartition("#")
        if not resource.strip():
            raise ValueError(f"the question {text!r} names no resource; write one like Notes#delete")
        try:
            return cls(resource.strip(), scope.strip() or None, pushed_claims({}, claims))
        except (TypeError, Refused) as error:
            raise ValueError(str(error)) from None

    def __str__(self) -> str:
        return self.resource if self.scope is None else f"{self.resource}#{self.scope}"


def parse_claims(pairs: Iterable[str]) -> Values:
    """Read `name=value` pairs. A name that is repeated has several values."""
    claims: Values = {}
    for pair in pairs:
        name, equals, value = pair.partition("=")
        if not equals or not name.strip():
            raise ValueError(
                "a claim must be like is_owner=true"
            )  # It may hold a secret, so it is not shown.
        claims.setdefault(name.strip(), []).append(value.strip())
    return claims
