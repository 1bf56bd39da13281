"""The package's outline: its public names, which way imports point, and what importing an adapter loads."""

import ast
import importlib
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

import pep_middleware
from pep_middleware.cli import main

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
    ".pdp": "Evaluation PDPError Permission PolicyContext ReferencePDP ResourceResult ResourceServer Vote",
    ".testing": "StandInPDP",
}

MAY_IMPORT = {
    "config": {"pages"},
    "runtime": set(),
    "keycloak": {"config", "runtime"},
    "client": {"config", "keycloak", "runtime"},
    "attributes": {"config"},
    "pages": set(),
    "engine": {"config"},
    "pdp": {"config", "engine", "pages"},
    "enforcer": {"attributes", "client", "config", "keycloak", "runtime"},
    "patterns.py": {"config"},
    **{f"{name}.py": {"attributes", "config", "enforcer", "runtime"} for name in ("asgi", "django", "wsgi")},
    "testing": {"config", "pdp", "runtime"},
    "cli": {"client", "config", "enforcer", "keycloak", "pdp", "runtime", "wsgi"},
}


@pytest.mark.parametrize("module", PUBLIC)
def test_the_public_names(module):
    loaded = importlib.import_module("pep_middleware" + module)
    assert sorted(loaded.__all__) == PUBLIC[module].split()
    assert all(getattr(loaded, name).__name__ == name for name in loaded.__all__)


def test_the_commands_and_their_options():
    options = {
        name: " ".join(sorted(flag for each in command.params for flag in each.opts if flag.startswith("-")))
        for name, command in main.commands.items()
    }
    shared = "--realm-file --scripts"
    assert options == {
        "check": f"--app --json {shared} --server",
        "demo": "--json",
        "explain": "--app --body --body-file --client --group --header --json --mount --realm-file --role "
        "--scripts --token-file --user -H",
        "init": "--app --client --directory --json --realm --url",
        "schema": "",
        "serve": "--port --scripts --url",
        "test": f"--app --client --json --junit --mount {shared}",
    }


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_imports_point_one_way(layer):
    imported = set()
    for file in [ROOT / layer] if layer.endswith(".py") else (ROOT / layer).rglob("*.py"):
        package = ".".join(file.parent.relative_to(ROOT.parent).parts)
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.ImportFrom):
                module = resolve_name("." * node.level + (node.module or ""), package)
                imported |= {f"{module}.{alias.name}" for alias in node.names}
            elif isinstance(node, ast.Import):
                imported |= {alias.name for alias in node.names}
    layers = {name.split(".")[1] for name in imported if name.startswith("pep_middleware.")}
    assert layers - {layer} == MAY_IMPORT[layer]
    frameworks = {name.split(".")[0] for name in imported} & {"django", "fastapi", "flask"}
    assert frameworks == ({"django"} if layer in ("django.py", "cli") else set())


def test_every_part_is_a_layer():
    parts = {path.name for path in ROOT.iterdir() if path.suffix == ".py" or (path / "__init__.py").exists()}
    assert parts - {"__init__.py"} == MAY_IMPORT.keys()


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
    assert "pep_middleware.enforcer.pipeline" in loaded
    assert not set(unwanted) & set(loaded)
