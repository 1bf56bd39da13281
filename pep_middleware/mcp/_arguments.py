"""A tool's arguments as claims."""

import json
from collections.abc import Mapping
from typing import Any

from pydantic import TypeAdapter, ValidationError

from ..enforcer.context import RequestContext
from ..enforcer.context.arguments import pushed_claims
from ..enforcer.decision import Reason, Refused
from ..enforcer.observability.log import logger
from ._permissions import declared

ArgumentPermission = tuple[str, str | None, Mapping[str, Any]]
"""A Keycloak resource, a scope, and the type of each argument to push."""


class ArgumentGuard:
    """Asks one tool's question about its arguments.

    The server converts arguments only after its middleware has run. So this does it first, and the tool is
    then given the converted values: "yes" cannot pass a policy as a text and reach the tool as `True`.
    """

    def __init__(self, tool: str, permission: ArgumentPermission) -> None:
        self._guard = f"the tool {tool!r}"
        if len(permission) != 3 or not isinstance(permission[2], Mapping):
            example = "('Notes', 'share', {'team': str})"
            raise TypeError(
                f"the arguments of {self._guard} need a form such as {example}, not {permission!r}"
            )
        self._types = {name: TypeAdapter[Any](kind) for name, kind in permission[2].items()}
        pushed_claims({}, dict.fromkeys(self._types))  # Checks the names.
        self._permission = declared(self._guard, permission[:2], self._types.keys)

    async def require(
        self, authz: RequestContext, arguments: Mapping[str, Any], input_schema: Mapping[str, Any]
    ) -> dict[str, Any]:
        """Raise unless the caller may pass these arguments. Returns the values that were pushed."""
        properties = input_schema.get("properties", {})
        try:
            claims = {name: self._value(name, arguments, properties) for name in self._types}
        except Refused as refused:
            await authz.arefuse(refused.reason, refused.detail)
            return {}
        await authz.arequire(*self._permission, claims=claims)
        return claims

    def _value(self, name: str, arguments: Mapping[str, Any], properties: Mapping[str, Any]) -> Any:
        if name not in properties:  # The tool would ignore it, and get the real argument unchecked.
            detail = f"McpGuard pushes the argument {name!r}, which {self._guard} does not have"
            logger.error("%s, so every call is refused", detail)
            raise Refused(Reason.DENIED, detail)
        if name not in arguments and "default" not in properties[name]:
            raise Refused(Reason.BAD_REQUEST, f"The argument {name!r} is required.")
        adapter = self._types[name]
        try:
            given = arguments[name] if name in arguments else properties[name]["default"]
            value = adapter.dump_python(adapter.validate_python(given), mode="json")
        except ValidationError:
            raise Refused(Reason.BAD_REQUEST, f"The argument {name!r} is not valid.") from None
        values = value if isinstance(value, list) else [value]
        if any(isinstance(each, list | dict) for each in values) or _may_be_read_as_json(value, adapter):
            raise Refused(
                Reason.BAD_REQUEST, f"The argument {name!r} must be a plain value, or a list of them."
            )
        return value


def _may_be_read_as_json(value: object, adapter: TypeAdapter[Any]) -> bool:
    """Whether `MCPServer` may give the tool something else for a text, as `["a"]` for '["a"]'."""
    if not isinstance(value, str):
        return False
    try:
        read = json.loads(value)
        adapter.validate_python(read)
    except (ValueError, RecursionError):
        return False
    return not isinstance(read, str | int | float)
