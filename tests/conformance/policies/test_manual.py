"""docs/policies.md, typed from top to bottom."""

import uuid

from tests.conformance.policies.live import with_administrators
from tests.support.configs import example_realm
from tests.support.docs import DOCS, blocks, named_blocks
from tests.support.examples import FOLDER
from tests.support.realms import SECRET
from tests.support.terminal import Terminal


def test_the_page_leads_from_pull_to_apply(keycloak, tmp_path):
    name = f"policies-{uuid.uuid4().hex[:8]}"
    page = (DOCS / "policies.md").read_text("utf-8")
    config = (FOLDER / "keycloak.json").read_text().replace('"realm": "notes"', f'"realm": "{name}"')
    for file, text in (named_blocks("policies.md") | {"keycloak.json": config}).items():
        (tmp_path / file).write_text(text)
    terminal = Terminal(tmp_path)
    terminal.environment |= {"KEYCLOAK_URL": keycloak.url, "DEPLOYER_SECRET": SECRET}
    keycloak.import_realm(with_administrators(example_realm() | {"realm": name}))
    try:
        terminal.run(*blocks(page, "sh"))
        assert (tmp_path / "policies.yaml").read_text() == (FOLDER / "policies.yaml").read_text()
        results = [done for session in blocks(page, "console") for done in terminal.replay(session)]
        assert [done.returncode for done in results] == [0, 1, 0, 0, 0]
    finally:
        keycloak.delete_realm(name)
