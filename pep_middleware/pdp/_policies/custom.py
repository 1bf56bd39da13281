"""Policy types written in Python."""

import copy
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from ...engine.request import Identity, PolicyError
from ...engine.settings import PolicyQuestion, PolicyRule


@dataclass(frozen=True, slots=True)
class PolicyContext:
    """The argument of a policy type written in Python, which must return True or False.

    `config` is the policy's config. `identity` is the user's id, or for a service account the client's UUID.
    `attributes` holds the pushed claims and the `kc.` attributes. The resource's fields are empty when only a
    scope is asked for. `add_claim(name, value)` adds to the claims that come back with the permission. An
    exception, or any other answer, fails the request with `PDPError` or a 500.

    Example::

        def cleared(context):
            return context.attributes.get("clearance") == [context.config["level"]]

        pdp = ReferencePDP.from_file("realm.json", policy_types={"clearance": cleared})
    """

    config: Mapping[str, str]
    identity: str
    token_claims: Mapping[str, Any] = field(repr=False)
    attributes: Mapping[str, Sequence[str]] = field(repr=False)
    resource_name: str | None
    resource_type: str | None
    resource_owner: str | None
    resource_attributes: Mapping[str, Sequence[str]]
    scopes: tuple[str, ...]
    add_claim: Callable[[str, str], None] = field(repr=False)


PolicyType = Callable[[PolicyContext], bool]


class _WatchedClaims(Mapping[str, Any]):
    """Claims that note each read of an unmodelled claim in `errors`. The policy could catch an exception."""

    def __init__(self, identity: Identity, errors: list[str]) -> None:
        self._unmodelled = {path[0]: cause for path, cause in identity.unknown_claims}
        self._claims = dict.fromkeys(self._unmodelled) | copy.deepcopy(dict(identity.claims))
        self._errors = errors

    def __getitem__(self, name: str) -> Any:
        if name in self._unmodelled:
            self._errors.append(self._unmodelled[name])
        return self._claims[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._claims)

    def __len__(self) -> int:
        return len(self._claims)


def custom_rule(function: PolicyType, config: Mapping[str, str]) -> PolicyRule:
    """Wrap a user's function as a rule. The function gets copies, so it cannot change the realm."""

    def rule(question: PolicyQuestion) -> bool:
        identity, resource = question.identity, question.resource
        errors: list[str] = []
        claims = (
            _WatchedClaims(identity, errors) if identity.unknown_claims else copy.deepcopy(identity.claims)
        )
        asked = PolicyContext(
            config=dict(config),
            identity=identity.id,
            token_claims=claims,
            attributes=copy.deepcopy(question.request.attributes),
            resource_name=resource.name if resource else None,
            resource_type=resource.type if resource else None,
            resource_owner=resource.owner if resource else None,
            resource_attributes=copy.deepcopy(resource.attributes) if resource else {},
            scopes=tuple(question.scopes),
            add_claim=lambda name, value: question.add_claim(str(name), str(value)),
        )
        try:
            answer: object = function(asked)
        except Exception as error:
            raise PolicyError(errors[0] if errors else f"it raised {type(error).__name__}") from error
        if errors:
            raise PolicyError(errors[0])
        # Truthiness would let a coroutine grant, and a forgotten `return` grant under negative logic.
        if not isinstance(answer, bool):
            raise PolicyError(f"it must return True or False, not {type(answer).__name__}")
        return answer

    return rule
