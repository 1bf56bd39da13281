"""The package's outline: its public names, which way imports point, and what importing an adapter loads."""

import ast
import graphlib
import importlib
import re
import subprocess
import sys
from collections import Counter
from importlib.util import resolve_name
from itertools import takewhile
from pathlib import Path

import pytest

import pep_middleware
from pep_middleware.cli import main

ROOT = Path(pep_middleware.__file__).parent

PUBLIC = {
    "": (
        "AttributeDeniedError AuthorizationContext ConfigError Decision PermissionDeniedError PolicyEnforcer "
        "Reason Request authorization_context"
    ),
    ".asgi": "PolicyEnforcerMiddleware",
    ".wsgi": "PolicyEnforcerMiddleware",
    ".django": "PolicyEnforcerMiddleware requires",
    ".drf": "KeycloakAuthentication KeycloakFilter KeycloakPermission",
    ".fastapi": "document_security requires",
    ".flask": "can requires",
    ".patterns": "am_match",
    ".client": (
        "AccessDeniedError AsyncAuthzClient AuthzClient CredentialsRefusedError Introspection "
        "InvalidTokenError KeycloakError Permission Resource ServerUnavailableError Share Tokens UmaPolicy"
    ),
    ".pdp": "Evaluation PDPError Permission PolicyContext ReferencePDP ResourceResult ResourceServer Vote",
    ".testing": "StandInPDP",
}

ADAPTERS_NEED = {"attributes", "config", "enforcer", "runtime"}
MAY_IMPORT = {
    "config": {"pages"},
    "runtime": set(),
    "keycloak": {"config", "runtime"},
    "client": {"config", "keycloak", "runtime"},
    "attributes": {"config", "runtime"},
    "pages": set(),
    "engine": {"config"},
    "pdp": {"config", "engine", "pages"},
    "enforcer": {"attributes", "client", "config", "engine", "keycloak", "pages", "runtime"},
    "patterns.py": {"config"},
    "asgi.py": {*ADAPTERS_NEED, "keycloak"},
    "wsgi.py": {*ADAPTERS_NEED, "flask", "keycloak"},
    "django": ADAPTERS_NEED,
    "drf": {"config", "django", "enforcer"},
    "templatetags": {"enforcer"},
    "fastapi.py": {"asgi", "config", "enforcer", "runtime"},
    "flask.py": {"config", "enforcer", "runtime"},
    "testing": {"config", "enforcer", "keycloak", "pdp", "runtime"},
    "cli": {"client", "config", "enforcer", "engine", "keycloak", "pdp", "runtime", "wsgi"},
}
FRAMEWORK_OF = {"fastapi.py": "fastapi", "flask.py": "flask"} | dict.fromkeys(
    ("django", "drf", "templatetags", "cli"), "django"
)


def imports_of(file):
    package = ".".join(file.parent.relative_to(ROOT.parent).parts)
    for node in ast.walk(ast.parse(file.read_text())):
        if isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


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
        "init": "--app --client --directory --json --realm --update --url",
        "push": "--dry-run --json --yes",
        "schema": "",
        "serve": "--port --scripts --url",
        "test": f"--app --client --json --junit --mount {shared}",
    }


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_imports_point_one_way(layer):
    files = [ROOT / layer] if layer.endswith(".py") else (ROOT / layer).rglob("*.py")
    imported = {name for file in files for name in imports_of(file)}
    layers = {name.split(".")[1] for name in imported if name.startswith("pep_middleware.")}
    assert layers - {layer} == MAY_IMPORT[layer]
    frameworks = {name.split(".")[0] for name in imported} & {"django", "fastapi", "flask"}
    assert frameworks == ({FRAMEWORK_OF[layer]} if layer in FRAMEWORK_OF else set())


def test_no_two_packages_or_modules_import_each_other():
    """Within each package, the nodes are its own modules and its sub-packages."""
    graph = {}
    for file in ROOT.rglob("*.py"):
        importer = file.relative_to(ROOT.parent).with_suffix("").parts
        for imported in (tuple(name.split(".")) for name in imports_of(file)):
            depth = len(list(takewhile(bool, map(str.__eq__, importer, imported))))
            path = ROOT.parent.joinpath(*imported[: depth + 1])
            if 0 < depth < min(len(importer), len(imported)) and (
                path.is_dir() or path.with_suffix(".py").exists()
            ):
                graph.setdefault(".".join(importer[: depth + 1]), set()).add(".".join(imported[: depth + 1]))
    assert "pep_middleware.enforcer.paths" in graph["pep_middleware.enforcer.resources"]
    graphlib.TopologicalSorter(graph).prepare()


def test_an_underscored_module_belongs_to_its_package():
    for file in ROOT.rglob("*.py"):
        importer = ".".join(file.relative_to(ROOT.parent).parts)
        owners = {
            name.partition("._")[0]
            for name in imports_of(file)
            if re.search(r"^pep_middleware.*\._[a-z]", name)
        }
        assert all(importer.startswith(f"{owner}.") for owner in owners), importer


def test_no_folder_is_crowded():
    counts = Counter(file.parent for file in ROOT.rglob("*.py") if file.name != "__init__.py")
    assert [folder for folder, count in counts.items() if count > 15] == []


def test_every_part_is_a_layer():
    parts = {path.name for path in ROOT.iterdir() if path.suffix == ".py" or (path / "__init__.py").exists()}
    assert parts - {"__init__.py"} == MAY_IMPORT.keys()


@pytest.mark.parametrize(
    ("module", "own"),
    [("flask", "flask"), ("fastapi", "fastapi"), ("django", "django"), ("drf", "django rest_framework")],
)
def test_one_frameworks_module_imports_no_other_framework(module, own):
    script = f"import sys, pep_middleware.{module}; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert {"django", "fastapi", "flask", "rest_framework"} & set(loaded.split()) == set(own.split())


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
