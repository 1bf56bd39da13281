"""Handlers written as the frameworks' tutorials teach, with no thought of attribute rules."""

import json

import fastapi
import pydantic
import pytest

from pep_middleware import AttributeDeniedError
from pep_middleware.asgi import PolicyEnforcerMiddleware
from tests.attributes.sites import JSON, Reply, Wsgi
from tests.support.app_calls import RequestSpec, call
from tests.support.attribute_rules import (
    ACCOUNT,
    ALL_BUT_SECRETS,
    EVERYTHING,
    SECRET,
    allow,
    config,
    deny,
    public,
    rule_list,
)

STORED = {"title": "Engineer", "suspended": True, "email": {"address": "a@example.org", "blocked": True}}
RULES = rule_list(deny("update", "account.suspended", "account.email.blocked"), read=True, write=True)
SCIM_PATCH = {
    "schemas": ["urn:ietf:params:scim:api:messages:2.0:PatchOp"],
    "Operations": [{"op": "add", "path": "title", "value": "x"}],
}


class Email(pydantic.BaseModel):
    address: str = ""
    blocked: bool = False


class Account(pydantic.BaseModel):
    title: str = ""
    suspended: bool = False
    email: Email = Email()


def write(rules, method, document):
    """The answer of a FastAPI app, and what it then has stored."""
    app = fastapi.FastAPI()
    accounts = {"alice": STORED}

    @app.api_route("/accounts/{name}", methods=["PUT", "POST"])
    async def replace(name: str, account: Account):
        accounts[name] = account.model_dump()

    @app.patch("/accounts/{name}")
    async def update(name: str, account: Account):
        accounts[name] = accounts[name] | account.model_dump(exclude_unset=True)

    app.add_middleware(PolicyEnforcerMiddleware, config=rules)
    spec = RequestSpec(method, "/accounts/alice", None, {"Content-Type": JSON}, json.dumps(document).encode())
    return call(app, spec, is_async=True), accounts["alice"]


@pytest.mark.parametrize("document", [{"title": "x"}, SCIM_PATCH], ids=["a record", "like a patch"])
@pytest.mark.parametrize("method", ["PUT", "POST"])
def test_an_update_cannot_reset_a_denied_attribute_by_omitting_it(method, document, caplog):
    caplog.set_level("INFO", "pep_middleware")
    operations = {"POST": "update"}
    answer, stored = write(config(RULES, operations=operations), method, document)
    assert (answer.status, stored) == (403, STORED)
    assert answer.problem["reason"] == "attribute_denied"
    assert "'put' to 'merge'" in caplog.messages[-1]
    answer, stored = write(config(EVERYTHING, operations=operations), method, document)
    assert (answer.status, stored["suspended"]) == (200, False)


def test_a_patch_cannot_drop_a_denied_attribute_from_an_object(caplog):
    caplog.set_level("INFO", "pep_middleware")
    changes = {"email": {"address": "b@example.org"}}
    answer, stored = write(config(RULES), "PATCH", changes)
    assert (answer.status, stored) == (403, STORED)
    assert "'patch' to 'merge'" in caplog.messages[-1]
    assert write(config(EVERYTHING), "PATCH", changes)[1] == STORED | changes
    assert write(config(RULES), "PATCH", {"title": "x"})[1] == STORED | {"title": "x"}


@pytest.mark.parametrize(
    ("method", "body", "media_type", "keys"),
    [
        ("PUT", b'{"title": "x"}', JSON, {"put"}),
        ("PATCH", b'{"name": {"given": "x"}}', JSON, {"patch"}),
        ("PATCH", b"name.given=x", "application/x-www-form-urlencoded", {"patch"}),
    ],
)
def test_each_key_admits_only_its_own_kind_of_write(method, body, media_type, keys):
    def denied(merging):
        site = Wsgi(config(ALL_BUT_SECRETS, **dict.fromkeys(merging, "merge")))
        return site.denied(method, body=body, media_type=media_type)

    assert denied(keys) is None
    for key in keys:
        assert denied({"put", "patch"} - {key}) is not None


@pytest.mark.parametrize(
    ("media_type", "template"),
    [
        ("application/merge-patch+json", '{"name": {"KEY": "x"}}'),
        ("application/json-patch+json", '[{"op": "replace", "path": "/name/KEY", "value": "x"}]'),
        ("application/scim+json", '{"name": {"KEY": "x"}}'),
        ("application/scim+json", '{"Operations": [{"op": "replace", "value": {"name": {"KEY": "x"}}}]}'),
    ],
)
def test_a_patch_whose_media_type_declares_a_merge_needs_no_key(media_type, template):
    site = Wsgi(config(ALL_BUT_SECRETS))
    for key, denied in [("given", None), ("verified", "account.name.verified")]:
        body = template.replace("KEY", key).encode()
        assert site.denied("PATCH", body=body, media_type=media_type) == denied


@pytest.fixture
def authz():
    site = Wsgi(config(ALL_BUT_SECRETS))
    site.get()
    return site.seen[-1].context


def test_check_write_takes_an_object_to_replace_the_stored_one(authz):
    with pytest.raises(AttributeDeniedError, match=r"name\.verified.*merge=True"):
        authz.check_write({"name": {"given": "x"}})
    authz.check_write({"name": {"given": "x"}}, merge=True)


def test_check_write_knows_a_patch_by_its_shape(authz):
    authz.check_write([{"op": "replace", "path": "/title", "value": "x"}])
    authz.check_write([{7: "x"}, {"op": "x"}])
    authz.check_write({7: "x"})
    with pytest.raises(AttributeDeniedError, match=r"account\.role"):
        authz.check_write([{"op": "replace", "path": "/role", "value": "admin"}])
    with pytest.raises(AttributeDeniedError, match=r"account\.role"):
        authz.check_write({"Operations": [{"op": "add", "path": "role", "value": "admin"}]})
    with pytest.raises(AttributeDeniedError, match="op is add"):
        authz.check_write([{"op": "increment", "path": "/role"}])


@pytest.mark.parametrize(
    ("syntax", "pattern"),
    [("KEYCLOAK", "/accounts/*"), ("KEYCLOAK", "/*.json"), ("AM", "http*://*/accounts/-*-")],
)
@pytest.mark.parametrize(
    "rules", [ALL_BUT_SECRETS, rule_list(allow("read", "account.title"))], ids=["denying", "allowing"]
)
def test_a_record_under_a_wildcard_is_not_mistaken_for_an_envelope(syntax, pattern, rules):
    site = Wsgi(config(rules, paths=[public(pattern, records="/items")]) | {"pattern-syntax": syntax})
    site.reply = Reply.of(ACCOUNT | {"items": [ACCOUNT]})
    shown = site.read("/accounts/alice.json")
    assert shown["title"] == ACCOUNT["title"]
    assert SECRET not in json.dumps(shown)
