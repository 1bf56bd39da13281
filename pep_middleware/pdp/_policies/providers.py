"""The scripts and Python functions that one PDP was given, beside the engine's policy types."""

from collections.abc import Mapping

from ...config.errors import ConfigError
from ...engine.policies import POLICY_TYPES, failing_rule
from ...engine.settings import PERMISSION_TYPES, PolicyRule
from .._realm.model import Realm
from .custom import PolicyType, custom_rule
from .javascript import script_rule

CONFIG_KEYS = {name: each.config_keys for name, each in POLICY_TYPES.items()}
CONFIG_KEYS |= {"aggregate": (), "js": ("code",)}


class PolicyProviders:
    """Compiles the policies whose type the engine does not have."""

    def __init__(self, scripts: Mapping[str, str], custom: Mapping[str, PolicyType]) -> None:
        for name, function in custom.items():
            if name in (*POLICY_TYPES, *PERMISSION_TYPES, "aggregate"):
                raise ConfigError(
                    f"policy_types: {name!r} is one of Keycloak's own types; choose another name"
                )
            if not callable(function):
                raise ConfigError(f"policy_types: {name!r} must be a function")
        self.scripts, self._custom = scripts, dict(custom)

    def compile(self, realm: Realm, kind: str, config: Mapping[str, str]) -> PolicyRule:
        """Return a policy's rule. An unknown type fails only when it is asked, so the realm stays usable."""
        if kind in self._custom:
            return custom_rule(self._custom[kind], config)
        if kind != "js" and not kind.startswith("script-"):
            return failing_rule(f"its type is unknown; supply it with policy_types={{{kind!r}: function}}")
        if kind in self.scripts or config.get("code"):
            return script_rule(self.scripts.get(kind, config.get("code", "")), realm)
        if kind == "js":
            return failing_rule("it has no script; supply one as config.code")
        name = kind.removeprefix("script-")
        return failing_rule(
            f"{name} is missing; supply its folder or provider jar with scripts= or --scripts"
        )
