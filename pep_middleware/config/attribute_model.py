"""The config keys of attribute rules, which follow Curity's."""

import json
from collections.abc import Collection
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, model_validator

from .fields import Choice, Method, Section, SingleLine, Text, as_list, one_of
from .syntax.am_patterns import Url
from .syntax.pointers import check_pointer

Name = tuple[str, ...]
"""An attribute's dotted name, in segments. It stands for everything beneath it too."""


class Operation(Choice):
    CREATE = "create"
    READ = "read"
    UPDATE = "update"
    DELETE = "delete"


class Verdict(Choice):
    ALLOW = "allow"
    DENY = "deny"


class Omitted(Choice):
    """What a handler does with the attributes that a write omits."""

    REPLACE = "replace"
    MERGE = "merge"


class Applicability(Choice):
    ALL_OF = "all-of"
    ANY_OF = "any-of"


def parse_name(value: Any) -> Name:
    if not isinstance(value, str) or not value.isprintable():
        raise ValueError("must be a dotted name, such as 'account.name'")
    segments = [segment.strip() for segment in value.split(".")]
    if segments[-1] == "*":
        segments.pop()
    if not all(segments):
        raise ValueError("has an empty part; write a name such as 'account.name'")
    if any("*" in segment for segment in segments):
        raise ValueError("may have a '*' only as its whole last part, as in 'account.name.*'")
    if any("[" in segment for segment in segments):
        raise ValueError("takes no index; 'account.cards.number' means that field in every card")
    return tuple(segments)


def _plain_name(value: Any) -> Name:
    name = parse_name(value)
    if "*" in value:
        raise ValueError("must not have a '*'")
    return name


def _some(value: Any) -> Any:
    if not (values := as_list(value)):
        raise ValueError("must not be empty")
    return values


def _claim_value(value: Any) -> Any:
    return json.dumps(value) if isinstance(value, bool) else value


Some = BeforeValidator(_some)
RuleName = Annotated[Name, PlainValidator(parse_name, json_schema_input_type=str)]
PlainName = Annotated[Name, PlainValidator(_plain_name, json_schema_input_type=str)]
AnOperation = Annotated[Operation, one_of(Operation)]
ReplaceOrMerge = Annotated[Omitted, one_of(Omitted)]


class Requirement(Section):
    applicability: Annotated[Applicability, one_of(Applicability)] = Applicability.ALL_OF

    @property
    def wanted(self) -> tuple[str, ...]:
        raise NotImplementedError

    def is_met_by(self, held: Collection[str]) -> bool:
        quantifier = all if self.applicability is Applicability.ALL_OF else any
        return quantifier(value in held for value in self.wanted)


class ScopeRequirement(Requirement):
    scope: Annotated[tuple[Text, ...], Some]

    @property
    def wanted(self) -> tuple[str, ...]:
        return self.scope


class ClaimRequirement(Requirement):
    name: Text
    value: Annotated[tuple[Annotated[Text, BeforeValidator(_claim_value)], ...], Some]

    @property
    def wanted(self) -> tuple[str, ...]:
        return self.value


class Selection(Section):
    context_requirement: Annotated[tuple[SingleLine, ...], Some]
    scope_requirement: ScopeRequirement | None = None
    claim_requirement: Annotated[tuple[ClaimRequirement, ...], BeforeValidator(as_list)] = ()
    permission_requirement: ScopeRequirement | None = None


class Restrictions(Section):
    default_allow_read: bool = False
    default_allow_write: bool = False
    require_subject_match: bool = True


class AttributeRule(Section):
    name: SingleLine | None = None
    access_operation: Annotated[tuple[AnOperation, ...], Some]
    attribute: Annotated[tuple[RuleName, ...], Some]
    decision: Annotated[Verdict, one_of(Verdict)]


class RuleList(Section):
    name: SingleLine | None = None
    select_rule_list_when: Selection
    enforcement_restrictions: Restrictions = Field(default_factory=Restrictions)
    rule: Annotated[tuple[AttributeRule, ...], Some]


class AttributeAuthorization(Section):
    rule_list: Annotated[tuple[RuleList, ...], Some]


class Subject(Section):
    path_parameter: SingleLine | None = None
    attribute: PlainName | None = None
    claim: SingleLine = "sub"

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        if (self.path_parameter is None) == (self.attribute is None):
            raise ValueError("needs exactly one of 'path-parameter' and 'attribute'")
        return self


class PathAttributes(Section):
    context: SingleLine
    prefix: PlainName
    records: Annotated[str, AfterValidator(check_pointer)] = ""
    subject: Subject | None = None
    operations: dict[Method, AnOperation] = Field(default_factory=dict)
    put: ReplaceOrMerge = Omitted.REPLACE
    patch: ReplaceOrMerge = Omitted.REPLACE


def keeps_envelope(pattern: str) -> bool:
    """Whether what surrounds `records` can be sent unfiltered on the paths that fit this pattern.

    A wildcard in the last segment also covers single records, which may have a member at the pointer.
    """
    last_segment = Url.split(pattern).path.rstrip("/").rpartition("/")[2]
    return "*" not in last_segment
