"""The names of the claims that a guard pushes, read without calling the app's function."""

import ast
import inspect
from collections.abc import Mapping
from typing import Any


def claim_names_of(claims: Any) -> list[str]:
    """The keys of a mapping, or of the dict displays that a function returns. Raises if it cannot tell."""
    if claims is None:
        return []
    if isinstance(claims, Mapping):
        return list(claims)
    return [name for result in _results(claims) for name in _keys(result)]


def _results(function: Any) -> list[ast.expr | None]:
    lines, _ = inspect.findsource(function)
    first_line = function.__code__.co_firstlineno
    found: list[list[ast.expr | None]] = []
    for node in ast.walk(ast.parse("".join(lines))):
        if isinstance(node, ast.Lambda):
            if node.lineno == first_line:
                found.append([node.body])
        elif isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef) and node.lineno == first_line:
            found.append([each.value for each in ast.walk(node) if isinstance(each, ast.Return)])
    if len(found) != 1:
        raise ValueError("the function is decorated, or shares its line with another")
    return found[0]


def _keys(result: ast.expr | None) -> list[str]:
    if not isinstance(result, ast.Dict):
        raise ValueError("the function computes its result")
    return [ast.literal_eval(key) for key in result.keys]  # type: ignore[arg-type]  # Raises for `**`.
