import json
import re

from tests.pdp.shop import shop_realm
from tests.support.paths import ROOT

PAGE = ROOT / "docs" / "reference-pdp.md"


def test_the_examples_run_and_print_what_the_page_shows(tmp_path, monkeypatch, capsys):
    page = PAGE.read_text("utf-8")
    examples = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    (tmp_path / "realm.json").write_text(json.dumps(shop_realm()))
    monkeypatch.chdir(tmp_path)
    exec("\n".join(examples), {})
    assert len(examples) == 4
    assert f"```text\n{capsys.readouterr().out}```" in page
