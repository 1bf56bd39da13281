"""The GraphQL example on real Keycloak, and the guard on the newest libraries."""

import os
import subprocess
import sys

from tests.attributes.example import REALM
from tests.graphql_guard import example
from tests.support.paths import ROOT


def test_the_example_app(keycloak, monkeypatch):
    keycloak.import_realm(REALM)
    try:
        example.assert_answers(keycloak.url, monkeypatch)
    finally:
        keycloak.delete_realm(REALM["realm"])


def test_the_newest_graphql_core_and_strawberry(tmp_path):
    """Graphene holds both back in the `test` extra."""
    install = ["pip", "install", "--quiet", "--target", tmp_path, "strawberry-graphql", "graphql-core>=3.3"]
    subprocess.run([sys.executable, "-m", *install], check=True)
    tests = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", "tests/graphql_guard", "-k", "not graphene"],
        cwd=ROOT,
        env=os.environ | {"PYTHONPATH": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert tests.returncode == 0, tests.stdout
