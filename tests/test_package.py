"""The package's outline: its public names, which way imports point, and what importing an adapter loads."""

import ast
import importlib
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

import pep_middleware

ROOT = Path(pep_middleware.__file__).parent

PUBLIC = {
    "": "AttributeDeniedError AuthorizationContext ConfigError Decision Request authorization_context",
    ".asgi": "PolicyEnforcerMiddleware",
    ".wsgi": "PolicyEnforcerMiddleware",
    ".django": "PolicyEnforcerMiddleware",
    ".patterns": "am_match",
    ".client": (
        "AccessDeniedError AsyncAuthzClient AuthzClient CredentialsRefusedError Introspection "
        "InvalidTokenError KeycloakError Permission Resource ServerUnavailableError Share Tokens UmaPolicy"
    ),
}

MAY_IMPORT = {
    "config": {"pages"},
    "client": {"config"},
    "attributes": {"config"},
    "pages": set(),
    "pdp": {"config", "pages"},
    "enforcer": {"attributes", "client", "config"},
}


@pytest.mark.parametrize("module", PUBLIC)
def test_the_public_names(module):
    loaded = importlib.import_module("pep_middleware" + module)
    assert sorted(loaded.__all__) == PUBLIC[module].split()
    assert all(getattr(loaded, name).__name__ == name for name in loaded.__all__)


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_imports_point_one_way(layer):
    imported = set()
    for file in (ROOT / layer).rglob("*.py"):
        package = ".".join(file.parent.relative_to(ROOT.parent).parts)
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.ImportFrom):
                module = resolve_name("." * node.level + (node.module or ""), package)
                imported |= {f"{module}.{alias.name}" for alias in node.names}
            elif isinstance(node, ast.Import):
                imported |= {alias.name for alias in node.names}
    layers = {name.split(".")[1] for name in imported if name.startswith("pep_middleware.")}
    assert layers - {layer} == MAY_IMPORT[layer]
    assert not {name.split(".")[0] for name in imported} & {"django", "fastapi", "flask"}


def test_an_adapter_loads_no_decision_point_command_or_extra():
    script = "import sys, pep_middleware.asgi, pep_middleware.wsgi; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout.split()
    unwanted = (
        "pep_middleware.pdp",
        "pep_middleware.cli",
        "pep_middleware.testing",
        "jinja2",
        "redis",
        "opentelemetry",
        "quickjs",
        "django",
        "pytest",
    )
    assert "pep_middleware.enforcer.flow" in loaded
    assert not set(unwanted) & set(loaded)
