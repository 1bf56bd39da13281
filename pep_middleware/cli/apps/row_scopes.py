"""The scopes that an app's code asks a `RowGuard` about. A guard is given them only in each call."""

import ast
import os
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

from ...enforcer.context.declared import DeclaredQuestion, declare
from ...rows import describe_guard

_METHODS = ("filter", "afilter", "can", "acan", "require", "arequire")
_PACKAGES = ("pep_middleware.django.", "pep_middleware.sqlalchemy.")


def declare_row_scopes() -> None:
    """Read the imported modules under the working folder, for calls with a literal scope."""
    for module in list(sys.modules.values()):
        if type(module) is ModuleType and (file := _own_source(module)):
            for node in ast.walk(ast.parse(file.read_bytes())):
                if isinstance(node, ast.Call):
                    _declare_call(node, module)


def _own_source(module: ModuleType) -> Path | None:
    name = vars(module).get("__file__") or ""
    is_own = name.startswith(os.getcwd() + os.sep) and "site-packages" not in name
    if is_own and name.endswith(".py") and os.path.isfile(name):
        return Path(name)
    return None


def _declare_call(call: ast.Call, module: ModuleType) -> None:
    if not isinstance(call.func, ast.Attribute) or call.func.attr not in _METHODS:
        return
    if len(call.args) < 2:  # As in `notes.filter(scope="a")`, where a local queryset has the guard's name.
        return
    guard = _value_of(call.func.value, module)
    is_guard = any(
        each.__name__ == "RowGuard" and each.__module__.startswith(_PACKAGES) for each in type(guard).__mro__
    )
    if not is_guard or not isinstance(guard.resource, str):
        return
    for scope in [*call.args[2:3], *(each.value for each in call.keywords if each.arg == "scope")]:
        if isinstance(scope, ast.Constant) and isinstance(scope.value, str):
            name = describe_guard(guard.resource)
            declare(DeclaredQuestion(guard=name, resource=guard.resource, scope=scope.value))


def _value_of(node: ast.expr, module: ModuleType) -> Any:
    """What `notes` or `guards.notes` is at the module's top level, or None."""
    if isinstance(node, ast.Name):
        return vars(module).get(node.id)
    if isinstance(node, ast.Attribute) and type(owner := _value_of(node.value, module)) is ModuleType:
        return vars(owner).get(node.attr)
    return None
