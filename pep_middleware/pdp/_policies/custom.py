"""Policy types written in Python."""

import copy
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from .._authz.model import Context, Question, Rule
from .._errors import PolicyFailure
from .._oidc.gaps import gaps


@dataclass(frozen=True, slots=True)
class PolicyContext:
    """What a policy type written in Python is asked. It answers True or False."""

    config: Mapping[str, str]
    # The user's id; for a service account, the client's.
    identity: str
    token_claims: Mapping[str, Any] = field(repr=False)
    # Pushed claims, and the `kc.` attributes.
    attributes: Mapping[str, Sequence[str]] = field(repr=False)
    resource_name: str | None
    resource_type: str | None
    resource_owner: str | None
    resource_attributes: Mapping[str, Sequence[str]]
    scopes: tuple[str, ...]
    # Adds a name and a value to the claims that come back with the permission.
    add_claim: Callable[[str, str], None] = field(repr=False)


PolicyType = Callable[[PolicyContext], bool]


class _ClaimsWithGaps(Mapping[str, Any]):
    """Notes each read of a claim that is not modelled. An exception could be caught by the policy."""

    def __init__(self, claims: Mapping[str, Any], causes: list[str]) -> None:
        self._gaps = {path[0]: cause for path, cause in gaps(claims)}
        self._claims = dict.fromkeys(self._gaps) | dict(claims)
        self._causes = causes

    def __getitem__(self, name: str) -> Any:
        if name in self._gaps:
            self._causes.append(self._gaps[name])
        return self._claims[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._claims)

    def __len__(self) -> int:
        return len(self._claims)


def custom_rule(function: PolicyType, config: Mapping[str, str]) -> Rule:
    def rule(context: Context, question: Question) -> bool:
        resource = question.resource
        claims = copy.deepcopy(context.bearer.claims)
        gaps_read: list[str] = []
        asked = PolicyContext(
            config=dict(config),
            identity=context.identity,
            token_claims=_ClaimsWithGaps(claims, gaps_read) if gaps(claims) else claims,
            attributes=copy.deepcopy(context.attributes),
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
            raise PolicyFailure(gaps_read[0] if gaps_read else f"it raised {type(error).__name__}") from error
        if gaps_read:
            raise PolicyFailure(gaps_read[0])
        # Truthiness would let a coroutine grant, and a forgotten `return` grant under negative logic.
        if not isinstance(answer, bool):
            raise PolicyFailure(f"it must return True or False, not {type(answer).__name__}")
        return answer

    return rule
