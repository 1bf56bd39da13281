"""Checking a JSON request body: a record, a merge patch, a JSON Patch or a SCIM PatchOp."""

import json
from typing import Any

from ..config.attribute_model import Operation
from .errors import MalformedBodyError
from .patches import check_json_patch, check_scim_patch, looks_like_json_patch, looks_like_scim_patch
from .views import RecordAccess
from .writes import MAX_DEPTH, Target, WriteMode

_JSON_PATCH, _MERGE_PATCH = "application/json-patch+json", "application/merge-patch+json"
JSON_TYPES = ("application/json", "application/scim+json", _JSON_PATCH, _MERGE_PATCH)
"""Other `+json` types put attributes elsewhere, as JSON:API does under `data`, so they cannot be judged."""

_TOO_DEEP = f"The body is nested deeper than {MAX_DEPTH} levels."


def check_json(view: RecordAccess, operation: Operation, method: str, media_type: str, text: str) -> None:
    body = _parse(text)
    write, read = Target.record(view, operation), Target.record(view, Operation.READ)
    if media_type == _MERGE_PATCH and not isinstance(body, dict):
        write.check_whole()  # Such a patch takes the record's place.
    # Handlers rarely check the media type, so a patch is also known by its shape.
    if media_type == _JSON_PATCH or looks_like_json_patch(body):
        check_json_patch(body, write, read)
    elif looks_like_scim_patch(body):
        check_scim_patch(body, write, read)
    elif operation is Operation.CREATE:
        return write.check_record(body, WriteMode.ADDS)
    else:
        return write.check_record(body, WriteMode.MERGES if method == "PATCH" else WriteMode.REPLACES)
    if method != "PATCH":  # The handler may just as well store the patch itself.
        write.check_record(body, WriteMode.ADDS)
    return None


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
