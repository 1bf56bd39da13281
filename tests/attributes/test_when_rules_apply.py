"""Attribute rules apply to each request afresh, unless enforcement is off."""

import json

import pytest

from pep_middleware.client import Permission, Resource
from pep_middleware.enforcer.permissions.matching import scopes_on_all
from tests.attributes.sites import Wsgi
from tests.support.attribute_rules import ACCOUNT, ALL_BUT_SECRETS, VISIBLE, allow, config, rule_list
from tests.support.fake_keycloak import FakeKeycloak


@pytest.mark.parametrize("keys", [{"dry-run": True}, {"enforcement-mode": "DISABLED"}], ids=str)
def test_nothing_is_filtered_while_nothing_is_enforced(keys):
    assert json.loads(Wsgi(config(ALL_BUT_SECRETS) | keys).get().body) == ACCOUNT


def test_a_scope_counts_only_if_it_is_held_on_every_resource():
    held = [Permission("a", scopes=frozenset("xy")), Permission("b", scopes=frozenset("yz"))]
    assert scopes_on_all(held, [Resource("A", id="a"), Resource("B", id="b")]) == {"y"}
    assert scopes_on_all(held, []) == set()


def test_no_rule_list_is_needed_while_enforcement_is_disabled():
    rules = config(
        rule_list(allow("read", "account.*"), scope={"applicability": "any-of", "scope": ["admin"]})
    )
    assert [Wsgi(rules | keys).get().status for keys in ({}, {"enforcement-mode": "DISABLED"})] == [403, 200]


def test_a_repeated_request_is_filtered_too():
    server = FakeKeycloak()
    site = Wsgi(config(ALL_BUT_SECRETS) | server.config(), pdp=server)
    token = server.token("alice")
    assert [json.loads(site.get(token=token).body) for _ in range(2)] == [VISIBLE] * 2
