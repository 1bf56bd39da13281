"""Parsing a long list one item at a time."""

import json

import pytest

from pep_middleware.keycloak.wire import items_in


@pytest.mark.parametrize("body", ["[]", " [ ] ", "[1]", '\ufeff[ {"a": [1, "]"]} ,\n2 ]\n'])
def test_a_list_is_parsed_item_by_item_as_it_is_whole(body):
    assert list(items_in(body.encode())) == json.loads(body.encode())


@pytest.mark.parametrize(
    "body", ["", "{}", "null", "[", "[1", "[1,", "[1,]", "[,1]", "[1 2]", "[1]]", "[] x"]
)
def test_anything_else_is_an_error(body):
    with pytest.raises(ValueError, match=r"expected list|cut short|Expecting"):
        list(items_in(body.encode()))
