"""Short ways to write attribute rules, and the records that most tests use."""

CONNECTION = {
    "realm": "attribute-rules",
    "auth-server-url": "http://localhost:8080",
    "resource": "api",
    "credentials": {"secret": "test-only"},
}

MERGING = {"put": "merge", "patch": "merge"}
"""The `attributes` keys of a path whose handlers change only what a body names."""

SECRET = "hunter2"
VISIBLE = {
    "userName": "alice",
    "title": "Engineer",
    "role": "user",
    "name": {"given": "Alice", "verified": True},
    "cards": [{"label": "work"}, {"label": "home"}],
}
ACCOUNT = VISIBLE | {
    "password": SECRET,
    "cards": [{"label": "work", "number": SECRET}, {"label": "home", "number": SECRET}],
}


def _rule(decision, operations, attributes, name):
    return {
        "name": name,
        "access-operation": operations.split(),
        "attribute": list(attributes),
        "decision": decision,
    }


def allow(operations, *attributes, name=None):
    return _rule("allow", operations, attributes, name)


def deny(operations, *attributes, name=None):
    return _rule("deny", operations, attributes, name)


def rule_list(*rules, name=None, contexts=("accounts",), read=False, write=False, own=False, **requirements):
    """A keyword such as `scope` is the `scope-requirement`."""
    when = {f"{kind}-requirement": value for kind, value in requirements.items()}
    return {
        "name": name,
        "select-rule-list-when": {"context-requirement": list(contexts), **when},
        "enforcement-restrictions": {
            "default-allow-read": read,
            "default-allow-write": write,
            "require-subject-match": own,
        },
        "rule": list(rules),
    }


def public(path, **attributes):
    """Attribute rules hold on a public path too, which spares a test the tokens."""
    return {
        "path": path,
        "enforcement-mode": "DISABLED",
        "attributes": {"context": "accounts", "prefix": "account", **attributes},
    }


def guarded(path, **attributes):
    return public(path, **attributes) | {"enforcement-mode": "ENFORCING", "name": "Accounts"}


def config(*lists, paths=None, **attributes):
    return CONNECTION | {
        "paths": paths or [public("/accounts/*", **attributes)],
        "attribute-authorization": {"rule-list": list(lists)},
    }


ALL_BUT_SECRETS = rule_list(
    deny("read", "account.password", "account.cards.number"),
    deny("create update", "account.role", "account.name.verified", "account.cards.number"),
    read=True,
    write=True,
)
"""Allows by default, so whatever slips past a deny rule shows."""

ONLY_NAMES = rule_list(allow("create read update", "account.title", "account.name.*", "account.cards.label"))

EVERYTHING = rule_list(allow("create read update delete", "account.*"))
