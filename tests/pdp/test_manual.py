import inspect
import json
import textwrap

import pytest

import pep_middleware.pdp
from pep_middleware.pdp import ReferencePDP
from tests.pdp.shop import shop_realm
from tests.support.docs import blocks
from tests.support.paths import ROOT

PAGE = ROOT / "docs" / "reference-pdp.md"


def test_the_examples_run_and_print_what_the_page_shows(tmp_path, monkeypatch, capsys):
    page = PAGE.read_text("utf-8")
    examples = blocks(page, "python")
    (tmp_path / "realm.json").write_text(json.dumps(shop_realm()))
    monkeypatch.chdir(tmp_path)
    exec("\n".join(examples), {})
    assert len(examples) == 4
    assert f"```text\n{capsys.readouterr().out}```" in page


def public_members():
    for name in pep_middleware.pdp.__all__:
        kind = getattr(pep_middleware.pdp, name)
        yield pytest.param(kind, id=name)
        for key, member in vars(kind).items():
            if not key.startswith("_") and not inspect.ismemberdescriptor(member):
                yield pytest.param(member, id=f"{name}.{key}")


@pytest.mark.parametrize("member", list(public_members()))
def test_a_public_name_has_a_docstring_whose_example_runs(member, tmp_path, monkeypatch):
    text, _, example = inspect.cleandoc(member.__doc__ or "").partition("Example::")
    assert text.strip().endswith(".")
    if example:
        (tmp_path / "realm.json").write_text(json.dumps(shop_realm()))
        monkeypatch.chdir(tmp_path)
        pdp = ReferencePDP(shop_realm())
        exec(
            textwrap.dedent(example), {"ReferencePDP": ReferencePDP, "pdp": pdp, "api": pdp.resource_server()}
        )
