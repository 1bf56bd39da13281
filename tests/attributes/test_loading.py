"""Errors and warnings when the rules are loaded."""

import pytest

from tests.support.attribute_rules import CONNECTION, EVERYTHING, allow, config, deny, public, rule_list
from tests.support.configs import build, problems

READ = allow("read", "account.*", name="see")
SUBJECT = {"attribute": "owner"}


def scopes(applicability, *names):
    return {"applicability": applicability, "scope": list(names)}


@pytest.mark.parametrize(
    ("rules", "warning"),
    [
        (
            [READ, deny("read", "account.a", name="hide")],
            "rule[1]: the rule 'hide' can never apply: it is shadowed by the rule 'see'",
        ),
        (
            [READ, deny("read update", "account.a")],
            "can never apply to read on 'account.a': the rule 'see' comes",
        ),
        (
            [allow("update", "account"), READ, allow("read update", "account.a")],
            "rule[2]: a rule can never apply",
        ),
        (
            [deny("delete", "account.id")],
            "no effect on delete for 'account.id': a delete is judged on 'account.*'",
        ),
        ([deny("read", "acount.password", "account.a")], "can never apply to 'acount.password'"),
        ([allow("read", "password")], "have the prefixes 'account'"),
        ([allow("create", "account")], "refuses every create"),
        ([deny("read", "account.a"), READ], None),
        ([allow("read", "account.a"), deny("read", "account.ab", "account")], None),
        ([READ, allow("read delete", "account", "device")], None),
        ([allow("read delete", "*")], None),
    ],
)
def test_warnings_about_rules(rules, warning, caplog):
    build(config(rule_list(*rules, own=True), subject=SUBJECT))
    assert [warning in message for message in caplog.messages] == [True] * bool(warning)


@pytest.mark.parametrize(
    ("first", "second", "is_shadowed"),
    [
        ({}, {"scope": scopes("all-of", "a")}, True),
        ({"scope": scopes("all-of", "a")}, {}, False),
        ({"scope": scopes("any-of", "a", "b")}, {"scope": scopes("all-of", "b", "c")}, True),
        ({"scope": scopes("any-of", "a", "b")}, {"scope": scopes("any-of", "b", "c")}, False),
        ({"scope": scopes("all-of", "a", "b")}, {"scope": scopes("any-of", "a", "b")}, False),
        ({"scope": scopes("all-of", "a")}, {"permission": scopes("all-of", "a")}, False),
        ({"claim": {"name": "x", "value": "a"}}, {"claim": {"name": "x", "value": ["a", "b"]}}, True),
        ({"claim": {"name": "x", "value": "a"}}, {"claim": {"name": "y", "value": "a"}}, False),
        ({}, {"contexts": ["accounts", "other"]}, False),
    ],
)
def test_a_list_that_an_earlier_one_shadows(first, second, is_shadowed, caplog):
    build(config(rule_list(READ, **first), rule_list(READ, name="late", **second)))
    warning = "rule-list[1]: the rule list 'late' can never apply: an earlier list takes all its requests"
    assert [warning in message for message in caplog.messages] == [True] * is_shadowed


def test_a_misspelt_context_is_reported_from_both_sides(caplog):
    build(config(EVERYTHING, context="acounts"))
    of_path, of_list = caplog.messages
    assert "'/accounts/*', so it is always refused; the nearest is 'accounts'" in of_path
    assert "can never apply to a path" in of_list


def test_a_subject_match_with_no_subject(caplog):
    build(config(rule_list(READ, own=None)))
    (warning,) = caplog.messages
    assert "refuses every request: 'require-subject-match' is on" in warning


@pytest.mark.parametrize(
    ("broken", "problem"),
    [
        (CONNECTION | {"paths": [public("/a")]}, "attribute-authorization: is required"),
        (config(), "rule-list: must not be empty"),
        (config(rule_list()), "rule: must not be empty"),
        (config(rule_list(READ, contexts=[])), "context-requirement: must not be empty"),
        (config(rule_list(READ, scope={"scope": []})), "scope: must not be empty"),
        (config(rule_list(READ, scope={})), "scope: is required"),
        (config(rule_list(READ, scopes={"scope": "a"})), "the nearest is 'scope-requirement'"),
        (config(rule_list(READ, scope=scopes("none-of", "a"))), "applicability"),
        (config(rule_list(READ | {"decision": None})), "decision: is required"),
        (config(rule_list(deny("write", "account.a"))), "access-operation[0]"),
        (config(rule_list(deny("read", "account.*.a"))), "whole last part"),
        (config(rule_list(deny("read", "account.pass*"))), "whole last part"),
        (config(rule_list(deny("read", "account.cards[0]"))), "takes no index"),
        (config(rule_list(deny("read", "account."))), "empty part"),
        (config(EVERYTHING, put="keep"), "put: must be one of replace, merge"),
        (config(EVERYTHING, prefix="account.*"), "prefix: must not have a '*'"),
        (config(EVERYTHING, records="items"), "starts with a slash"),
        (config(EVERYTHING, subject={"path-parameter": "id"}), "has no parameter 'id'"),
        (config(EVERYTHING, subject={"claim": "sub"}), "needs exactly one of"),
        (config(EVERYTHING, operations={"POST": "search"}), "operations"),
        (config(EVERYTHING, paths=[public("/a"), public("/a", prefix="b")]), "contradicts"),
    ],
)
def test_errors(broken, problem):
    (found,) = problems(broken)
    assert problem in found


@pytest.mark.parametrize(("path", "warns"), [("/accounts/*", True), ("/accounts", False)])
def test_records_under_a_wildcard_are_warned_of(path, warns, caplog):
    build(config(rule_list(READ), paths=[public(path, records="/items")]))
    assert ["filtered as a record too" in message for message in caplog.messages] == [True] * warns
