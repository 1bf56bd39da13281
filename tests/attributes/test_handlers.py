"""`filter` and `check_write` of the authorization context."""

import collections
import copy
import datetime
import decimal
import types

import pytest
from werkzeug.datastructures import MultiDict

from pep_middleware import AttributeDeniedError
from tests.attributes.sites import Reply, Wsgi
from tests.support.attribute_rules import (
    ACCOUNT,
    ALL_BUT_SECRETS,
    SECRET,
    VISIBLE,
    allow,
    config,
    deny,
    guarded,
    public,
    rule_list,
)

NAMED = {"context": "accounts", "prefix": "account"}
PAGE = {"path": "/page", "name": "Accounts"}
OWN = rule_list(
    deny("read", "account.password", "account.cards.number", "device.key"), read=True, write=True, own=True
)


def context_of(site, *arguments):
    assert site.get(*arguments).status == 200
    return site.seen[-1].context


@pytest.fixture
def authz():
    return context_of(Wsgi(config(ALL_BUT_SECRETS)))


def test_a_page_is_rendered_from_the_filtered_record(authority, framework):
    site = authority.protect(framework, config(ALL_BUT_SECRETS, paths=[guarded("/accounts/*"), PAGE]))
    site.reply = lambda seen: Reply(f"<p>{seen.context.filter(ACCOUNT, **NAMED)}".encode(), "text/html")
    for _ in ("cold", "warm"):
        assert site.get("/page", authority.token("bob")).body.decode() == f"<p>{VISIBLE}"


def test_the_value_is_not_changed(authz):
    record = copy.deepcopy(ACCOUNT)
    assert authz.filter((record, types.MappingProxyType(record))) == [VISIBLE, VISIBLE]
    assert record == ACCOUNT


def test_values_need_not_be_json(authz):
    kept = {7: object(), "cards": [decimal.Decimal("1.10"), datetime.datetime(2025, 1, 1)]}
    assert authz.filter(kept | {"password": object()}) == kept


@pytest.mark.parametrize(
    "kind",
    [types.SimpleNamespace, collections.namedtuple("Row", "password number")],
    ids=["object", "named tuple"],
)
def test_an_object_that_may_hold_a_denied_attribute_is_not_let_through(authz, kind):
    record = kind(password=SECRET, number=SECRET)
    for value in (record, [record], {"cards": [record]}, iter([ACCOUNT])):
        with pytest.raises(TypeError, match="convert it to a dict"):
            authz.filter(value)


@pytest.mark.parametrize(
    ("arguments", "denied"),
    [
        (({"title": "x"},), None),
        (({"name": {"given": "x"}},), "account.name.verified"),
        (({"cards": [{"label": "x"}]}, "create"), None),
        (({"cards": [{"label": "x"}]},), "account.cards.number"),
        (([{"title": "x"}, {"role": None}],), "account.role"),
        ((MultiDict({"name[verified]": "1"}),), "account.name[verified]"),
        ((types.SimpleNamespace(title="x"),), "account.cards.number"),
        ((None, "delete"), None),
    ],
)
def test_check_write(authz, arguments, denied):
    if denied is None:
        assert authz.check_write(*arguments) is None
    else:
        with pytest.raises(AttributeDeniedError, match="You may not") as caught:
            authz.check_write(*arguments)
        assert caught.value.attribute == denied


def test_another_prefix_names_a_part_of_the_record(authz):
    assert authz.filter(ACCOUNT["cards"], prefix="account.cards") == VISIBLE["cards"]


def test_the_paths_subject_is_used_unless_an_owner_is_given(authority):
    path = public("/accounts/{id}", subject={"path-parameter": "id", "claim": "preferred_username"})
    authz = context_of(
        authority.protect(Wsgi, config(OWN, paths=[path])), "/accounts/alice", authority.token("alice")
    )
    assert authz.filter(ACCOUNT) == authz.filter(ACCOUNT, owner="alice") == VISIBLE
    assert authz.filter({"key": 1}, prefix="device", owner=authz.subject) == {}
    authz.check_write({"title": "x"})
    for refused in (
        lambda: authz.filter(ACCOUNT, owner="bob"),
        lambda: authz.filter({}, prefix="device"),
        lambda: authz.filter(ACCOUNT, **NAMED),
        lambda: authz.check_write({"title": "x"}, owner="bob"),
        lambda: authz.check_write({"title": "x"}, "create", owner="alice"),
        lambda: authz.check_write({"sub": authz.subject}, **NAMED),
    ):
        with pytest.raises(AttributeDeniedError) as caught:
            refused()
        assert caught.value.attribute is None


def test_a_stored_owner_shows_a_read_and_never_a_write(authority):
    rules = config(OWN, subject={"attribute": "userName", "claim": "preferred_username"})
    authz = context_of(authority.protect(Wsgi, rules), "/accounts/7", authority.token("alice"))
    assert authz.filter(ACCOUNT) == VISIBLE
    for refused in (
        lambda: authz.filter({"userName": "bob"}),
        lambda: authz.filter([ACCOUNT]),
        lambda: authz.check_write({"userName": "alice"}),
    ):
        with pytest.raises(AttributeDeniedError):
            refused()


def test_a_named_context_selects_by_the_permissions_at_hand(authority):
    managers = rule_list(allow("read", "account.role"), permission={"scope": "manage"})
    site = authority.protect(Wsgi, config(managers, paths=[PAGE]))
    assert context_of(site, "/page", authority.token("carol")).filter(ACCOUNT, **NAMED) == {"role": "user"}
    with pytest.raises(AttributeDeniedError):
        context_of(site, "/page", authority.token("bob")).filter(ACCOUNT, **NAMED)


def test_mistakes_are_named():
    paths = [public("/accounts/*"), {"path": "/page", "enforcement-mode": "DISABLED"}]
    authz = context_of(Wsgi(config(ALL_BUT_SECRETS, paths=paths)), "/page")
    for keywords, message in [
        ({}, "give `context` and `prefix`"),
        ({"context": "accounts"}, "give `context` and `prefix`"),
        (NAMED | {"context": "acounts"}, "no rule list has the context 'acounts'"),
        (NAMED | {"prefix": "account."}, "empty part"),
    ]:
        with pytest.raises(ValueError, match=message):
            authz.filter(ACCOUNT, **keywords)
    with pytest.raises(ValueError, match="operation must be"):
        authz.check_write({}, "read", **NAMED)
