"""The policy types that one decision point knows."""

from collections.abc import Callable, Mapping

from ...config.errors import ConfigError
from .._authz.model import PERMISSION_TYPES, Context, Question, Rule
from .._document import Node
from .._errors import PolicyFailure
from .._realm.model import Realm
from .custom import PolicyType, custom_rule
from .javascript import script_rule
from .membership import client_rule, client_scope_rule, group_rule, role_rule, user_rule
from .regex import regex_rule
from .times import FIELDS, time_rule

_BUILT_IN: dict[str, Callable[[Realm, Node, dict[str, str]], Rule]] = {
    "user": user_rule,
    "role": role_rule,
    "group": group_rule,
    "client": client_rule,
    "client-scope": client_scope_rule,
    "time": time_rule,
    "regex": regex_rule,
}

CONFIG_KEYS = {
    "user": ("users",),
    "role": ("roles", "fetchRoles"),
    "group": ("groups", "groupsClaim"),
    "client": ("clients",),
    "client-scope": ("clientScopes",),
    "time": ("nbf", "noa", *FIELDS, *(f"{key}End" for key in FIELDS)),
    "regex": ("targetClaim", "pattern", "targetContextAttributes"),
    "aggregate": (),
    "js": ("code",),
}


class PolicyProviders:
    def __init__(self, scripts: Mapping[str, str], custom: Mapping[str, PolicyType]) -> None:
        for name, function in custom.items():
            if name in (*_BUILT_IN, *PERMISSION_TYPES, "aggregate"):
                raise ConfigError(
                    f"policy_types: {name!r} is one of Keycloak's own types; choose another name"
                )
            if not callable(function):
                raise ConfigError(f"policy_types: {name!r} must be a function")
        self._scripts = scripts
        self._custom = dict(custom)

    def is_deployed_script(self, policy_type: str) -> bool:
        return policy_type in self._scripts

    def compile(self, realm: Realm, policy_type: str, config: Node, written: dict[str, str]) -> Rule:
        """A type that is not known fails only when it is asked, so the rest of an export stays usable."""
        if policy_type in _BUILT_IN:
            return _BUILT_IN[policy_type](realm, config, written)
        if policy_type in self._custom:
            return custom_rule(self._custom[policy_type], written)
        if policy_type in self._scripts:
            return script_rule(self._scripts[policy_type])
        if policy_type != "js" and not policy_type.startswith("script-"):
            return _failing(f"its type is unknown; supply it with policy_types={{{policy_type!r}: function}}")
        if written.get("code"):
            return script_rule(written["code"])
        if policy_type == "js":
            return _failing("it has no script; supply one as config.code")
        name = policy_type.removeprefix("script-")
        return _failing(f"{name} is missing; supply its folder or provider jar with scripts= or --scripts")


def _failing(cause: str) -> Rule:
    def rule(context: Context, question: Question) -> bool:
        raise PolicyFailure(cause)

    return rule
