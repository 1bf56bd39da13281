"""JSON Patch (RFC 6902) and SCIM's PatchOp (RFC 7644), as reads and writes of attributes."""

import re
from typing import Any

from ..config.syntax.pointers import pointer_steps
from .errors import MalformedBodyError
from .nodes import fold
from .writes import Target, WriteMode

_JSON_PATCH_MEMBERS = ("op", "path", "from", "value")

_SCIM_PATH = re.compile(
    r"""((?i:urn):[^\[\s]*:)?([\w$.-]++)(?:\[((?:[^"\]]|"(?:[^"\\]|\\.)*+")*+)\])?(\.[\w$.-]++)?"""
)
_SCIM_STRING = re.compile(r'"(?:[^"\\]|\\.)*+"')
_SCIM_NUMBER = re.compile(r"-?\d++(?:\.\d++)?(?:[eE][+-]?\d++)?")
_SCIM_NAME = re.compile(r"[\w$.-]++")
_SCIM_PATCH_OP = "urn:ietf:params:scim:api:messages:2.0:PatchOp"
_SCIM_WORDS = frozenset("and or not pr eq ne co sw ew gt ge lt le true false null".split())  # noqa: SIM905


def looks_like_patch(body: Any) -> bool:
    """Handlers rarely check the media type, so a patch is also known by its shape."""
    return _looks_like_json_patch(body) or _looks_like_scim_patch(body)


def check_patch(body: Any, write: Target, read: Target) -> None:
    """Check a body that looks like a patch."""
    if isinstance(body, list):
        check_json_patch(body, write, read)
    else:
        _check_scim_patch(body, write, read)


def _looks_like_json_patch(body: Any) -> bool:
    return isinstance(body, list) and any(
        isinstance(each, dict) and {"op", "path"} <= {fold(str(key)) for key in each} for each in body
    )


def check_json_patch(body: Any, write: Target, read: Target) -> None:
    if not isinstance(body, list) or not all(isinstance(each, dict) for each in body):
        raise MalformedBodyError("A JSON Patch is an array of operations.")
    for operation in body:
        if not set(operation).issubset(_JSON_PATCH_MEMBERS):
            raise MalformedBodyError("A JSON Patch operation may have only op, path, from and value.")
        kind, path = operation.get("op"), _pointer(operation, "path")
        if kind in ("add", "replace", "test") and "value" not in operation:
            raise MalformedBodyError(f"The JSON Patch operation {kind} needs a value.")
        if kind in ("add", "replace"):
            appends = kind == "add" and path[-1:] == ["-"]
            mode = WriteMode.ADDS if appends else WriteMode.REPLACES
            write.along(path).check_value(operation["value"], mode)
        elif kind == "remove":
            write.along(path).check_whole()
        elif kind == "test":
            read.along(path).check_value(operation["value"], WriteMode.REPLACES)
        elif kind in ("copy", "move"):
            source = _pointer(operation, "from")
            read.along(source).check_whole()
            write.along(path).check_whole()
            if kind == "move":
                write.along(source).check_whole()
        else:
            raise MalformedBodyError("A JSON Patch op is add, remove, replace, move, copy or test.")


def _pointer(operation: dict[str, Any], member: str) -> list[str]:
    pointer = operation.get(member)
    if not isinstance(pointer, str) or pointer[:1] not in ("", "/"):
        raise MalformedBodyError(f"The {member} of a JSON Patch operation must be a JSON pointer.")
    steps = pointer_steps(pointer)
    if "" in steps:  # Some libraries read "/" as the whole document, and some as the key "".
        raise MalformedBodyError(f"The {member} of a JSON Patch operation has an empty step.")
    return steps


def _looks_like_scim_patch(body: Any) -> bool:
    for key, value in body.items() if isinstance(body, dict) else ():
        name = fold(str(key))
        if name in ("schemas", "operations"):
            for each in value if isinstance(value, list) else [value]:
                if name == "schemas" and isinstance(each, str) and fold(each).endswith(":patchop"):
                    return True
                if name == "operations" and isinstance(each, dict) and "op" in map(fold, map(str, each)):
                    return True
    return False


def _check_scim_patch(body: dict[str, Any], write: Target, read: Target) -> None:
    operations = _in_lower_case(body).get("operations")
    if not isinstance(operations, list) or not operations:
        raise MalformedBodyError("A SCIM PatchOp needs a list of Operations.")
    for key, value in body.items():
        # An app that knows no SCIM would store the members, so only the standard's own are not judged.
        if key != "Operations" and (key, value) != ("schemas", [_SCIM_PATCH_OP]):
            write.member(key).check_value(value, WriteMode.REPLACES)
    for operation in map(_in_lower_case, operations):
        kind, path, value = operation.get("op"), operation.get("path"), operation.get("value")
        kind = kind.lower() if isinstance(kind, str) else None
        if kind not in ("add", "replace", "remove"):
            raise MalformedBodyError("A SCIM op is add, remove or replace.")
        if path is not None:
            _check_scim_operation(kind, path, value, write, read)
        elif kind != "remove" and isinstance(value, dict) and value:
            for key, member in value.items():
                _check_scim_operation(kind, key, member, write, read)
        else:
            raise MalformedBodyError("A SCIM operation needs a path, or an object as its value.")


def _check_scim_operation(kind: str, path: Any, value: Any, write: Target, read: Target) -> None:
    parts = _SCIM_PATH.fullmatch(path) if isinstance(path, str) and len(path) <= 1024 else None
    if parts is None:
        raise MalformedBodyError("The path of a SCIM operation is malformed.")
    schema, attribute, condition, beneath = parts[1] or "", parts[2], parts[3], parts[4] or ""
    if not schema or fold(schema).startswith("urn:ietf:params:scim:schemas:core:"):
        names_a_schema = fold(schema).endswith(":2.0:")
        tokens = [] if names_a_schema else attribute.split(".")
    elif re.search(r":\d[\d.]*:$", schema):  # The path is an extension's own name, which ends as `2.0:User`.
        tokens = [schema + attribute]
    else:
        tokens = [schema[:-1], *attribute.split(".")]
    filtered = read.along(tokens)
    # Whether the filter finds something tells the caller about the values that it compares.
    for word in re.findall(r"[^\s()]+", _SCIM_STRING.sub(" ", condition or "")):
        if word.lower() in _SCIM_WORDS or _SCIM_NUMBER.fullmatch(word):
            continue
        if not _SCIM_NAME.fullmatch(word):
            raise MalformedBodyError("The filter of a SCIM operation is malformed.")
        filtered.along(word.split(".")).check_whole()
    tokens.extend(filter(None, beneath.split(".")))
    if kind == "remove" and value is not None:  # Servers remove the values that equal it.
        read.along(tokens).check_value(value, WriteMode.ADDS)
    target = write.along(tokens)
    if kind == "remove" or (condition is not None and kind == "replace"):
        target.check_value(value, WriteMode.REPLACES)
    else:
        target.check_value(value, WriteMode.ADDS if kind == "add" else WriteMode.MERGES)


def _in_lower_case(members: Any) -> dict[str, Any]:
    if not isinstance(members, dict):
        raise MalformedBodyError("A SCIM operation is an object.")
    folded = {fold(key): value for key, value in members.items()}
    if len(folded) != len(members):
        raise MalformedBodyError("The body has keys that differ only in letter case.")
    return folded
