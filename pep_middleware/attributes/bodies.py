"""Checking a request's body: a record, a merge patch, a JSON Patch, a SCIM PatchOp or a form."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from ..config.attribute_model import Omitted, Operation, PathAttributes
from .errors import MalformedBodyError, explained_by
from .patches import check_json_patch, check_patch, looks_like_patch
from .views import RecordAccess
from .writes import MAX_DEPTH, Target, WriteMode

_JSON_PATCH, _MERGE_PATCH = "application/json-patch+json", "application/merge-patch+json"
_SCIM = "application/scim+json"
JSON_TYPES = ("application/json", _SCIM, _JSON_PATCH, _MERGE_PATCH)
"""Other `+json` types put attributes elsewhere, as JSON:API does under `data`, so they cannot be judged."""

_TOO_DEEP = f"The body is nested deeper than {MAX_DEPTH} levels."
_PUT_REPLACES = (
    "This request would replace the whole record; use PATCH. "
    "If the handler keeps what the body omits, set the path's attributes key 'put' to 'merge'."
)
_PATCH_REPLACES = (
    "This request would replace a whole object. "
    "If the handler merges nested objects, set the path's attributes key 'patch' to 'merge'."
)
_FORM_CLEARS = "This form would also clear the fields that it omits; use PATCH."


@dataclass(frozen=True, slots=True)
class BodyCheck:
    """Checks the body of a create or an update: first what it names, and then what it would reset."""

    view: RecordAccess
    attributes: PathAttributes
    operation: Operation
    method: str

    def check_json(self, media_type: str, text: str) -> None:
        body = _parse(text)
        read = Target.record(self.view, Operation.READ)
        if media_type == _MERGE_PATCH and not isinstance(body, dict):
            self._record.check_whole()  # Such a patch takes the record's place.
        if media_type == _JSON_PATCH or looks_like_patch(body):
            check = check_json_patch if media_type == _JSON_PATCH else check_patch
            check(body, self._record, read)
            if self.method != "PATCH":  # The handler may just as well store the patch itself.
                self._record.check_record(body, WriteMode.ADDS)
        elif self._is_patch and media_type in (_MERGE_PATCH, _SCIM):  # These declare a deep merge.
            self._record.check_record(body, WriteMode.MERGES)
        else:
            self._check_members(partial(self._record.check_record, body))
        self._check_put()

    def check_form(self, names: Sequence[str]) -> None:
        self._check_members(partial(self._record.check_form, names))
        # Frameworks clear the booleans and lists that a form omits, whatever they do with JSON.
        if self._is_put:
            with explained_by(_FORM_CLEARS):
                self._record.check_whole()

    @property
    def _record(self) -> Target:
        return Target.record(self.view, self.operation)

    @property
    def _is_patch(self) -> bool:
        return self.operation is Operation.UPDATE and self.method == "PATCH"

    @property
    def _is_put(self) -> bool:
        return self.operation is Operation.UPDATE and not self._is_patch

    def _check_members(self, check: Callable[[WriteMode], None]) -> None:
        if self.operation is Operation.CREATE:
            check(WriteMode.ADDS)
        elif not self._is_patch:
            check(WriteMode.REPLACES)
        else:
            check(WriteMode.MERGES)
            if self.attributes.patch is Omitted.REPLACE:
                with explained_by(_PATCH_REPLACES):
                    check(WriteMode.REPLACES)

    def _check_put(self) -> None:
        if self._is_put and self.attributes.put is Omitted.REPLACE:
            with explained_by(_PUT_REPLACES):
                self._record.check_whole()


def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members = dict(pairs)
    if len(members) != len(pairs):
        raise MalformedBodyError("The body has an object with a duplicate key.")
    return members


def _parse(text: str) -> Any:
    try:
        body = json.loads(text, object_pairs_hook=without_repeats, parse_constant=_no_constant, parse_int=len)
    except json.JSONDecodeError as error:
        where = f"line {error.lineno}, column {error.colno}"
        raise MalformedBodyError(f"The body is not valid JSON, at {where}.") from None
    except RecursionError:
        raise MalformedBodyError(_TOO_DEEP) from None
    level = [body]
    for _ in range(MAX_DEPTH + 1):
        containers = [value for value in level if isinstance(value, dict | list)]
        if not containers:
            return body
        level = [item for each in containers for item in (each.values() if isinstance(each, dict) else each)]
    raise MalformedBodyError(_TOO_DEEP)


def _no_constant(name: str) -> None:
    raise MalformedBodyError(f"The body is not valid JSON: it holds {name}.")
