"""The examples of docs/client.md, run from top to bottom."""

import json
import runpy

import pytest

from pep_middleware import client as package
from pep_middleware.runtime import process_state
from tests.support.docs import DOCS, named_blocks


class TestManual:
    def test_its_examples_run(self, server, tmp_path, monkeypatch):
        (tmp_path / "keycloak.json").write_text(json.dumps(server.config()))
        (tmp_path / "example.py").write_text(named_blocks("client.md")["example.py"])
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(process_state, "stand_in", server.pdp)
        names = runpy.run_path("example.py")

        with names["client"] as client:
            assert [share.scope for share in client.find_shares()] == ["write"]
            client.delete_resource(names["diary"].id)

    @pytest.mark.parametrize("kind", [package.AuthzClient, package.AsyncAuthzClient])
    def test_it_names_every_method(self, kind):
        text = (DOCS / "client.md").read_text(encoding="utf-8")

        assert [name for name in dir(kind) if not name.startswith("_") and f"{name}(" not in text] == []
