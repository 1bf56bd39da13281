"""Bodies under attribute rules. The input is tried as a `PATCH` body, as a SCIM path, and as a reply.

- Judging a body raises only `MalformedBodyError` or `AttributeDeniedError`.
- An admitted JSON Patch or merge patch, once applied, leaves every denied attribute as it was.
- An admitted SCIM path does not start with a denied attribute.
- `Rewriter` takes exactly what `json` takes, and keeps every value and the spelling of every number.
"""

import copy
import json
import re
from contextlib import suppress

from pep_middleware.attributes.bodies import BodyCheck
from pep_middleware.attributes.errors import AttributeDeniedError, MalformedBodyError
from pep_middleware.attributes.exact_json import Rewriter
from pep_middleware.attributes.views import RecordAccess, RuleListIndex
from pep_middleware.config.attribute_model import Operation, PathAttributes, RuleList
from tests.fuzz.catalog import repeating

SEEDS = [
    b'{"name": {"given": "A"}, "tags": [1.50, -0, 1E+2, "\\ud800\\n", null]}',
    b'{"name": {"id": 1}, "ROLE": "admin", "cards[0][pin]": 1}',
    b'[{"op": "add", "path": "/cards/-", "value": {"label": "b"}}, {"op": "remove", "path": "/tags/0"}]',
    b'[{"op": "replace", "path": "/cards/0/label", "value": {"pin": 1}}]',
    b'[{"op": "move", "from": "/tags", "path": "/name/given"}, {"op": "test", "path": "/a~1", "value": 1}]',
    b'[{"op": "copy", "from": "/name/given", "path": "/tags/0"}]',
    b'{"schemas": ["a:PatchOp"], "Operations": [{"op": "Add", "value": {"name.given": "A"}}]}',
    b'cards[label eq "a\\"]" and not (kind pr)].label',
    b"urn:ietf:params:scim:schemas:core:2.0:User:name.given",
    b"urn:ietf:params:scim:schemas:extension:enterprise:2.0:User",
]
WORDS = [
    *(
        "role",
        "name",
        "id",
        "cards",
        "pin",
        "/0",
        "/-",
        "/+0",
        "_0",
        "~0",
        "~1",
        "null",
        "[]",
        "{}",
        "NaN",
        "-0",
        "1e999",
    ),
    *('"add"', '"remove"', '"move"', '"copy"', '"from":', '"value":', '"path":', "urn:", ":2.0:", "\\u0000"),
]
_SCIM = '{"Operations": [{"op": "add", "value": 1, "path": "'
LONG = {
    "nesting": repeating("", "[", "", "]", ""),
    "digits": repeating("[", "9", "]"),
    "negative zeros": repeating("[", "-0,", "0]"),
    "dots in a key": repeating('{"', "0.", '": 1}'),
    "combining marks in a key": repeating('{"a', "\u0301", "", "\u0316", '": 1}'),
    "operations": repeating("[", '{"op": "remove", "path": "/a"},', '{"op": "remove", "path": "/a"}]'),
    "indexes in a pointer": repeating('[{"op": "remove", "path": "', "/0", '/a"}]'),
    "padded indexes and members": repeating(
        '[{"op": "add", "path": "/cards', "/ 0/ 0/ 0", '/-", "value": [', '{"a":1},', '{"a":1}]}]'
    ),
    "colons in a SCIM path": repeating(_SCIM + "urn:", "1:", '["}]}'),
    "SCIM names and filter words": repeating(_SCIM + "a", ".a", "[", "b ", ']"}]}'),
}

_DENIED = ["account.role", "account.name.id", "account.cards.pin"]
_STORED = {"role": "R", "name": {"given": "a", "id": "I"}, "cards": [{"label": "a", "pin": "P"}], "tags": [0]}
_RULES = RuleList.model_validate(
    {
        "select-rule-list-when": {"context-requirement": "any"},
        "enforcement-restrictions": {"default-allow-read": True, "default-allow-write": True},
        "rule": {"access-operation": ["read", "update"], "attribute": _DENIED, "decision": "deny"},
    }
)
_VIEW = RecordAccess(next(RuleListIndex([_RULES]).candidates("any", {})), ("account",), None, {})
_PATH = PathAttributes.model_validate({"context": "any", "prefix": "account", "patch": "merge"})
_CHECK = BodyCheck(view=_VIEW, attributes=_PATH, operation=Operation.UPDATE, method="PATCH")


def check(data):
    text = data.decode(errors="replace")
    _check_rewriting(text)
    if is_path := _is_admitted(json.dumps({"Operations": [{"op": "remove", "path": text}]})):
        assert not re.match(r"(?i)(role|name\.id|cards\.pin)($|[.\[])", text), "a denied path was admitted"
    if is_body := _is_admitted(text):
        with suppress(LookupError, TypeError, ValueError):  # The app would refuse the patch.
            assert _denied_values(_applied(json.loads(text))) == ["R", "I", "P"], "a denied value changed"
    return is_path or is_body


def _is_admitted(text):
    try:
        _CHECK.check_json("application/json", text)
    except (MalformedBodyError, AttributeDeniedError):
        return False
    return True


def _check_rewriting(text):
    def spelt(document):
        return json.loads(document, parse_int=str.encode, parse_float=str.encode, parse_constant=str.encode)

    rewriter, before, after = Rewriter(text), "refused", "refused"
    if text.count("[") + text.count("{") > 200:  # The two would run out of stack at different depths.
        with suppress(ValueError, RecursionError):
            rewriter.dump(rewriter.load(text))
        return
    with suppress(ValueError):
        before = [spelt(text)]
    with suppress(ValueError):
        after = [spelt(rewriter.dump(rewriter.load(text)).decode())]
    assert before == after, "rewriting changed the document"


def _denied_values(record):
    def at(value, name):
        if isinstance(value, list):
            return [found for member in value for found in at(member, name)]
        if not name:
            return [value]
        return at(value[name[0]], name[1:]) if isinstance(value, dict) and name[0] in value else []

    return [value for name in _DENIED for value in at(record, name.split(".")[1:])]


def _applied(patch):
    if not isinstance(patch, list):
        return _merged(_STORED, patch)
    root = {"": copy.deepcopy(_STORED)}
    for operation in patch:
        kind, value = operation["op"], operation.get("value")
        if kind in ("copy", "move"):
            holder, key = _located(root, operation["from"])
            value = holder.pop(key) if kind == "move" else copy.deepcopy(holder[key])
        holder, key = _located(root, operation["path"])
        if kind in ("remove", "replace"):
            del holder[key]
        if kind in ("add", "replace", "copy", "move"):
            holder.insert(key, value) if isinstance(holder, list) else holder.update({key: value})
    return root.get("")


def _located(root, pointer):
    holder, key = [root], 0
    for step in str.split(pointer, "/"):  # A `TypeError` unless it is text.
        holder = holder[key]
        if not isinstance(holder, dict | list):
            raise TypeError
        key = step.replace("~1", "/").replace("~0", "~")
        if isinstance(holder, list):
            key = len(holder) if key == "-" else int(key)  # As lenient as some libraries are.
    return holder, key


def _merged(stored, patch):
    if not isinstance(patch, dict):
        return patch
    if isinstance(stored, list):
        raise TypeError  # The rules cannot see stored types, so the app must refuse an object for an array.
    stored = stored if isinstance(stored, dict) else {}
    merged = stored | {key: _merged(stored.get(key), value) for key, value in patch.items()}
    return {key: value for key, value in merged.items() if value is not None}
