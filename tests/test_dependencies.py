"""The package leans only on what its dependencies offer to everyone, and go on offering."""

import ast
import sys
import warnings
from pathlib import Path

import httpx
import pydantic
import pytest
from cryptography.utils import CryptographyDeprecationWarning

import pep_middleware

ROOT = Path(pep_middleware.__file__).parent

# Undocumented, or about to be deprecated.
AVOIDED = ("jwt.api_jws", "werkzeug.http.parse_accept_header")


def names_of_dependencies(source):
    """The dotted names that a module imports from other packages, or reads from what it imported."""
    nodes, imported = list(ast.walk(ast.parse(source))), {}
    for node in nodes:
        if isinstance(node, ast.Import):
            imported |= {each.asname or each.name: each.name for each in node.names}
        elif isinstance(node, ast.ImportFrom) and not node.level:
            imported |= {each.asname or each.name: f"{node.module}.{each.name}" for each in node.names}
    names = set(imported.values())
    for node in nodes:
        if isinstance(node, ast.Attribute):
            first, _, rest = ast.unparse(node).partition(".")
            if first in imported and rest.replace(".", "").isidentifier():
                names.add(f"{imported[first]}.{rest}")
    return {name for name in names if name.partition(".")[0] not in sys.stdlib_module_names}


def test_no_private_or_avoided_name_is_imported():
    names = {name for file in ROOT.rglob("*.py") for name in names_of_dependencies(file.read_text("utf-8"))}
    assert "httpcore.ConnectionPool" in names
    assert [name for name in names if "._" in f".{name}" or name.startswith(AVOIDED)] == []


def warning(category, message="old"):
    return lambda: warnings.warn(message, category, stacklevel=2)


@pytest.mark.parametrize(
    "deprecated",
    [
        pydantic.create_model("Model")().dict,
        lambda: httpx.create_ssl_context(verify=str(ROOT)),
        warning(PendingDeprecationWarning),
        warning(FutureWarning),
        warning(CryptographyDeprecationWarning, "RC4 has been moved and will be removed"),
    ],
    ids=["pydantic", "httpx", "pending", "future", "cryptography"],
)
def test_a_deprecated_call_of_ours_fails_the_tests(deprecated):
    with pytest.raises(Warning):
        exec("deprecated()", {"__name__": "pep_middleware.keycloak.http", "deprecated": deprecated})
