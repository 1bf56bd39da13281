"""The rules in the plainest terms, with no regard for speed, and patches as a handler would apply them.

A name is a tuple of keys beneath the prefix `account`. Arrays add nothing to a name.
"""

import copy
import itertools

KEYS = ("a", "b", "c")
DEPTH = 3
NAMES = [name for size in range(DEPTH + 1) for name in itertools.product((*KEYS, "other"), repeat=size)]
"""Every name that a rule could tell from another."""


def is_allowed(rules, operation, name):
    dotted = ".".join(("account", *name, ""))
    for rule in rules["rule"]:
        covers = any(dotted.startswith(each.removesuffix(".*") + ".") for each in rule["attribute"])
        if covers and operation in rule["access-operation"]:
            return rule["decision"] == "allow"
    return rules["enforcement-restrictions"][
        "default-allow-read" if operation == "read" else "default-allow-write"
    ]


def children(value, name):
    if isinstance(value, dict):
        return [(member, (*name, key)) for key, member in value.items()]
    return [(item, name) for item in value] if isinstance(value, list) else []


def visible(rules, value, name=()):
    def shows(value, name):
        return is_allowed(rules, "read", name) or any(shows(*child) for child in children(value, name))

    if isinstance(value, dict):
        return {
            key: visible(rules, each, (*name, key))
            for key, each in value.items()
            if shows(each, (*name, key))
        }
    if isinstance(value, list):
        return [visible(rules, item, name) for item in value if shows(item, name)]
    return value


def denied_values(rules, operation, value, name=()):
    """Each scalar of a document that the rules deny, with its name."""
    if isinstance(value, dict | list):
        return sorted(
            (pair for child in children(value, name) for pair in denied_values(rules, operation, *child)),
            key=lambda pair: pair[0],
        )
    return [] if is_allowed(rules, operation, name) else [(name, value)]


def with_other_secrets(rules, value, name=()):
    if isinstance(value, dict):
        return {key: with_other_secrets(rules, each, (*name, key)) for key, each in value.items()}
    if isinstance(value, list):
        return [with_other_secrets(rules, item, name) for item in value]
    return value if is_allowed(rules, "read", name) else f"not {value}"


def replaced(name):
    return {name} | {name + rest for rest in NAMES if len(name) + len(rest) <= DEPTH}


def added(value, name):
    parts = children(value, name)
    return set().union(*(added(*child) for child in parts)) if parts else replaced(name)


def merged(value, name):
    if isinstance(value, dict) and value:
        return set().union(*(merged(*child) for child in children(value, name)))
    return replaced(name)


def merge_patch(target, patch):
    """RFC 7396."""
    if not isinstance(patch, dict):
        return patch
    result = dict(target) if isinstance(target, dict) else {}
    for key, value in patch.items():
        if value is None:
            result.pop(key, None)
        else:
            result[key] = merge_patch(result.get(key), value)
    return result


def json_patch(document, operation):
    """RFC 6902. Raises `LookupError` if the operation fails."""
    root = {"": copy.deepcopy(document)}

    def find(pointer):
        *steps, last = pointer.split("/")
        holder = root
        for step in steps:
            holder = holder[int(step) if isinstance(holder, list) else step]
        return holder, last if isinstance(holder, dict) else len(holder) if last == "-" else int(last)

    kind, value = operation["op"], operation.get("value")
    if kind in ("copy", "move"):
        holder, key = find(operation["from"])
        value = holder.pop(key) if kind == "move" else copy.deepcopy(holder[key])
    holder, key = find(operation["path"])
    if kind == "test":
        if holder[key] != value:
            raise LookupError
    elif kind == "remove":
        del holder[key]
    elif kind != "replace" and isinstance(holder, list):
        holder.insert(key, value)
    else:
        holder[key] = value
    return root[""]


def scim_patch(document, kind, name, value, where=None):
    """RFC 7644. `where` is a filter: the name of an array, a key of its items, and the value to equal."""

    def put(old, new):
        if isinstance(old, dict) and isinstance(new, dict) and new:
            return old | {key: put(old.get(key), each) for key, each in new.items()}
        return old + new if kind == "add" and isinstance(old, list) and isinstance(new, list) else new

    def walk(old, at):
        if isinstance(old, list) and where and at == where[0]:
            return [walk(item, at) if item.get(where[1]) == where[2] else item for item in old]
        if isinstance(old, list):
            return [walk(item, at) for item in old]
        key, rest = name[len(at)], name[len(at) + 1 :]
        if rest:
            return old | {key: walk(old[key], (*at, key))} if key in old else old
        if kind == "remove":
            return {other: each for other, each in old.items() if other != key}
        return old | {key: put(old.get(key), value)}

    return walk(document, ())
