"""What compiling a policy needs and returns."""

from collections.abc import Iterable
from typing import Any, NamedTuple, Protocol

from ..request import PolicyError
from ..settings import PolicyQuestion, PolicyRule

Compiled = tuple[PolicyRule, dict[str, Any]]
"""A rule, and the config's references written by name, since ids mean nothing to another server."""


def failing_rule(cause: str) -> PolicyRule:
    """Return a rule that raises `PolicyError`, so that only the requests that reach its policy fail."""

    def rule(question: PolicyQuestion) -> bool:
        raise PolicyError(cause)

    return rule


class Entity(NamedTuple):
    """A user, role, group, client or client scope that a policy refers to.

    `name` is the username, the client id, or the entity's own name. `id` is set for a user, `path` for a
    group, and `client_id` for a client's role.
    """

    name: str
    id: str = ""
    path: str = ""
    client_id: str | None = None


class Directory(Protocol):
    """Resolves the references in a policy's config, once, when the policy is compiled.

    `kind` is `user`, `role`, `group` (by path), `group id`, `client` or `client scope`.
    """

    def resolve(self, kind: str, reference: str) -> Entity | None:
        """Return the entity with this name or id, or None if there is none."""

    def names(self, kind: str) -> Iterable[str]:
        """Return the names to suggest for a reference that is not found."""
