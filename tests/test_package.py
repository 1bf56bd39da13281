"""The package's outline: its public names, and what importing an adapter loads."""

import importlib
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

import pep_middleware
from pep_middleware.cli import main

pytestmark = pytest.mark.slow

ROOT = Path(pep_middleware.__file__).parent

PUBLIC = {
    "": (
        "AttributeDeniedError AuthorizationContext ConfigError Decision PermissionDeniedError PolicyEnforcer "
        "Reason Request authorization_context"
    ),
    ".asgi": "PolicyEnforcerMiddleware",
    ".wsgi": "PolicyEnforcerMiddleware",
    ".django": "PolicyEnforcerMiddleware RowGuard requires",
    ".drf": "KeycloakAuthentication KeycloakFilter KeycloakPermission",
    ".fastapi": "document_security requires",
    ".flask": "can requires",
    ".mcp": "McpGuard",
    ".sqlalchemy": "RowGuard",
    ".graphql": "guard",
    ".patterns": "am_match",
    ".client": (
        "AccessDeniedError AsyncAuthzClient AuthzClient CredentialsRefusedError Introspection "
        "InvalidTokenError KeycloakError Permission Resource ServerUnavailableError Share Tokens UmaPolicy"
    ),
    ".pdp": "Evaluation PDPError Permission PolicyContext ReferencePDP ResourceResult ResourceServer Vote",
    ".testing": "StandInPDP",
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
        "apply": "--prune --prune-resource --yes",
        "check": f"--app --json {shared} --server",
        "demo": "--json",
        "diff": "--client --json --markdown --realm --server",
        "explain": "--app --ask --body --body-file --claim --client --group --header --json --mount "
        "--realm-file --role --scripts --token-file --user -H",
        "init": "--app --client --directory --json --realm --update --url",
        "pull": "--json --realm-file --settings",
        "push": "--dry-run --json --yes",
        "schema": "--policies",
        "serve": "--port --scripts --url",
        "test": f"--app --client --json --junit --mount {shared}",
    }


def test_no_folder_is_crowded():
    counts = Counter(file.parent for file in ROOT.rglob("*.py") if file.name != "__init__.py")
    assert [folder for folder, count in counts.items() if count > 15] == []


@pytest.mark.parametrize(
    ("module", "own"),
    [
        ("flask", "flask"),
        ("fastapi", "fastapi"),
        ("django", "django"),
        ("drf", "django rest_framework"),
        ("sqlalchemy", "sqlalchemy"),
    ],
)
def test_one_frameworks_module_imports_no_other_framework(module, own):
    script = f"import sys, pep_middleware.{module}; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert {"django", "fastapi", "flask", "rest_framework", "sqlalchemy"} & set(loaded.split()) == set(
        own.split()
    )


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
