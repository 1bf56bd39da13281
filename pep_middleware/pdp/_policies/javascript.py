"""Runs a JavaScript policy in QuickJS, which has no access to files, the network or the environment.

QuickJS cannot call Python while a time limit is set. So a script that asks about a user or a group is
stopped, given the answer, and run again from the start; its cost does not grow with the realm.
"""

import functools
import json
import time
from dataclasses import asdict
from importlib.resources import files
from typing import Any

from ...config.extras import needs_extra
from ...engine.request import PolicyError
from ...engine.settings import PolicyQuestion, PolicyRule
from .._realm.model import Realm, Role, with_composites
from .scripts import always_grants

TIME_LIMIT_SECONDS = 1.0
MEMORY_LIMIT_BYTES = 64 * 1024 * 1024
_STACK_LIMIT_BYTES = 256 * 1024


def script_rule(code: str, realm: Realm) -> PolicyRule:
    """Return a rule that runs `code`. The script reads users and groups from `realm`."""
    if always_grants(code):
        return lambda question: True

    def rule(question: PolicyQuestion) -> bool:
        facts = _facts(realm, question)
        # QuickJS's clock is the processor time of the process.
        deadline = time.process_time() + TIME_LIMIT_SECONDS
        while "missing" in (outcome := _run(code, facts, deadline)):
            kind, name = outcome["missing"]
            facts["known"][f"{kind}:{name}"] = (_user if kind == "user" else _group)(realm, name)
        question.claims = outcome["claims"]
        return outcome["granted"] is True

    return rule


def _run(code: str, facts: dict[str, Any], deadline: float) -> dict[str, Any]:
    try:
        import quickjs  # type: ignore[import-untyped]
    except ImportError:
        raise PolicyError(f"a script {needs_extra('javascript')}") from None

    too_slow = f"the script ran longer than the limit of {TIME_LIMIT_SECONDS:g} s"
    remaining = deadline - time.process_time()
    if remaining <= 0:
        raise PolicyError(too_slow)
    # A fresh engine for each run: no script sees another's state, and no engine changes threads.
    engine = quickjs.Context()
    engine.set_memory_limit(MEMORY_LIMIT_BYTES)
    engine.set_max_stack_size(_STACK_LIMIT_BYTES)
    engine.set_time_limit(remaining)
    try:
        outcome: dict[str, Any] = json.loads(engine.eval(_evaluation_api())(json.dumps([code, facts])))
    except quickjs.JSException as error:
        cause = str(error).partition("\n")[0]
        raise PolicyError(too_slow if "interrupted" in cause else f"the script failed: {cause}") from None
    if "unmodelled" in outcome:
        raise PolicyError(outcome["unmodelled"])
    if "error" in outcome:
        raise PolicyError(f"the script failed: {outcome['error'][:500]}")
    return outcome


@functools.cache
def _evaluation_api() -> str:
    return files(__package__).joinpath("evaluation_api.js").read_text("utf-8")


def _facts(realm: Realm, question: PolicyQuestion) -> dict[str, Any]:
    identity, resource = question.identity, question.resource
    return {
        "identity": identity.id,
        "identityAttributes": identity.attributes,
        "unmodelled": identity.unknown_claims,
        "attributes": question.request.attributes,
        "claims": question.claims,
        "scopes": question.scopes,
        "resource": resource and asdict(resource),
        # The usual subject of a script's questions, given at once to save a second run.
        "known": {f"user:{identity.id}": _user(realm, identity.id)},
    }


def _user(realm: Realm, name: str) -> dict[str, Any] | None:
    client = realm.clients_by_id.get(name)
    user = (
        (client and client.service_account) or realm.find_user(name) or realm.users_by_email.get(name.lower())
    )
    if user is None:
        return None
    if user.is_placeholder:
        raise PolicyError(user.placeholder_error)
    # Keycloak's realm queries see only the roles given to the user directly, not those of their groups.
    by_client: dict[str | None, list[Role]] = {}
    for role in dict.fromkeys(user.roles):
        by_client.setdefault(role.client, []).append(role)
    return {
        "realmRoles": [role.name for role in by_client.get(None, ())],
        "clientRoles": [role.name for role in dict.fromkeys(user.roles) if role.client],
        "holds": [
            [owner, role.name]
            for owner, roles in by_client.items()
            for role in with_composites(roles)
            if role.client == owner
        ],
        "groups": [group.path for group in user.groups],
        "groupsAndParents": [above.path for group in user.groups for above in group.with_ancestors()],
        "attributes": user.attributes,
    }


def _group(realm: Realm, path: str) -> list[str] | None:
    group = realm.find_group(path)
    if group is None:
        return None
    roles = with_composites(role for above in group.with_ancestors() for role in above.roles)
    return [role.name for role in roles if role.client is None]
