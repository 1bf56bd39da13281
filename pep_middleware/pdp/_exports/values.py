"""Warns of single values that Keycloak refuses, that the PDP does not model, or that are surely a slip."""

import re
import time

from ...engine.document import Node

_COLUMN_LENGTH = 255
_SECRETS = {"client": "secret", "credential": "value"}
_PLACEHOLDER = re.compile(r"\$\{[^{}]*\}|\$\([^()]*\)")


def check_values(node: Node, kind: str) -> None:
    """Check an object's own values. `kind` is one of those in `keys`."""
    members = node.members()
    if str(start := members.get("notBefore")).isdecimal() and float(str(start)) > time.time():
        node["notBefore"].warn(
            "Keycloak rejects all tokens until this time, which is not modelled; set it to 0"
        )
    if (
        kind in ("role", "client", "scope", "policy")
        and len(str(members.get("description"))) > _COLUMN_LENGTH
    ):
        node["description"].warn_of_refusal(f"it is longer than {_COLUMN_LENGTH} characters")
    if kind == "settings" and node.is_null("policyEnforcementMode"):
        node["policyEnforcementMode"].warn_of_refusal("the mode is null; remove the key")
    secret = members.get(_SECRETS[kind]) if kind in _SECRETS else None
    # One that the file's placeholders explain has its warning already.
    if isinstance(secret, str) and _PLACEHOLDER.search(secret) and not node.origin.why_unfilled(secret):
        message = "this holds ${...} or $(...) as text, so only that very text is accepted"
        node[_SECRETS[kind]].warn(message, is_advice=True)
