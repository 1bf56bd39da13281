"""`docs/attributes.md` against the code that it describes."""

import json

import pytest

from pep_middleware.config import attribute_model
from pep_middleware.config.fields import Section
from tests.attributes.sites import Reply, Wsgi
from tests.support.attribute_rules import ACCOUNT, CONNECTION
from tests.support.docs import DOCS, blocks, code, sections

PAGE = (DOCS / "attributes.md").read_text("utf-8")


@pytest.fixture
def site(authority):
    (rules,) = map(json.loads, blocks(PAGE, "json"))
    rules["paths"].append({"name": "Accounts", "path": "/profile"})
    return authority.protect(Wsgi, CONNECTION | rules)


def test_the_config_and_the_handler_do_what_the_page_says(site, authority, caplog):
    names, alice = {}, authority.token("alice")
    exec(*blocks(PAGE, "python"), names)
    site.get("/profile", alice)
    context = site.seen[-1].context
    own, path = {"name": ACCOUNT["name"], "role": "user"}, f"/accounts/{context.subject}"
    assert site.read(path, alice) == own
    assert site.denied("PATCH", path, alice, document=own) == "account.role"
    site.reply = Reply.of({"items": [own | {"password": "x", "title": "y"}]})
    assert site.read("/accounts", authority.token("carol", "admin")) == {"items": [own | {"title": "y"}]}

    def edit(owner, changes):
        return names["edit_profile"]({"pep_middleware.context": context}, ACCOUNT | {"id": owner}, changes)

    assert edit(context.subject, {"name": "x"}) == own
    assert edit(context.subject, {"role": "admin"}) == "You cannot change account.role."
    assert edit("another", {"name": "x"}) == "You cannot change this account."
    assert [*caplog.get_records("setup"), *caplog.records] == []


def test_every_key_is_described():
    kinds = [
        each
        for each in vars(attribute_model).values()
        if isinstance(each, type) and issubclass(each, Section)
    ]
    keys = {key for kind in kinds for key in kind.key_names()}
    assert "require-subject-match" in keys
    assert keys - {part for span in code(sections(PAGE)["Keys"]) for part in span.split(".")} == set()
