"""What an editor and the API reference show of the public names."""

import ast
import importlib
import inspect
import re

import pytest

from pep_middleware.client import AsyncAuthzClient, AuthzClient
from pep_middleware.keycloak import protection, token_endpoint
from tests.test_package import PUBLIC
from tools import write_reference

CALLS = [name for name in vars(AuthzClient) if not name.startswith("_") and name != "close"]


def test_both_clients_have_the_same_calls():
    assert len(CALLS) == 19
    assert [name for name in vars(AsyncAuthzClient) if not name.startswith("_")] == [*CALLS, "aclose"]


@pytest.mark.parametrize("name", CALLS)
def test_an_async_call_is_its_blocking_twin_with_await(name):
    blocking, awaitable = getattr(AuthzClient, name), getattr(AsyncAuthzClient, name)

    assert inspect.iscoroutinefunction(awaitable)
    assert not inspect.iscoroutinefunction(blocking)
    assert inspect.signature(awaitable) == inspect.signature(blocking)
    assert awaitable.__doc__.replace("await ", "") == blocking.__doc__


@pytest.mark.parametrize("client", [AuthzClient, AsyncAuthzClient])
@pytest.mark.parametrize("name", CALLS)
def test_a_call_passes_each_argument_to_the_flows_parameter_of_that_name(client, name):
    method = getattr(client, name)
    tree = ast.parse("if True:\n" + inspect.getsource(method))
    (call,) = (node for node in ast.walk(tree) if isinstance(getattr(node, "func", None), ast.Attribute))
    flow = getattr(
        {"protection": protection, "token_endpoint": token_endpoint}[call.func.value.id], call.func.attr
    )

    keywords = {keyword.arg: ast.unparse(keyword.value) for keyword in call.keywords}
    passed = inspect.signature(flow).bind(*map(ast.unparse, call.args), **keywords).arguments

    _, *parameters = inspect.signature(method).parameters
    assert passed == {"realm": "self._realm"} | {parameter: parameter for parameter in parameters}


@pytest.mark.parametrize("module", PUBLIC)
def test_every_public_name_and_member_has_a_docstring(module):
    loaded = importlib.import_module("pep_middleware" + module)
    missing = [
        entry.name for entry in write_reference.entries(loaded.__name__) if not (entry.doc or entry.is_field)
    ]
    # Inherited members too, which the reference lists only under a public base.
    for cls in filter(inspect.isclass, (getattr(loaded, name) for name in loaded.__all__)):
        for base in (each for each in cls.__mro__ if each.__module__.startswith("pep_middleware")):
            missing += [
                f"{cls.__name__}.{name}"
                for name, member in vars(base).items()
                if not name.startswith("_") and (inspect.isfunction(member) or isinstance(member, property))
                if not member.__doc__
            ]
    assert sorted(set(missing)) == []


def test_every_field_of_the_clients_values_and_every_fixture_has_a_docstring():
    fixtures = list(write_reference.entries("pep_middleware.testing.plugin"))
    assert [entry.name for entry in fixtures] == ["pdp_realm", "pdp_options", "pdp", "admit_all"]
    found = [*fixtures, *write_reference.entries("pep_middleware.client")]
    assert [entry.name for entry in found if not entry.doc] == []


def test_the_reference_covers_every_public_module():
    assert set(write_reference.MODULES) == {*PUBLIC, ".testing.plugin"}


def test_the_reference_is_up_to_date():
    is_current = write_reference.FILE.read_text("utf-8") == write_reference.text()
    assert is_current, "run: python -m tools.write_reference"


def test_the_examples_in_docstrings_are_valid_python():
    examples = [
        (entry.name, example)
        for module in write_reference.module_names()
        for entry in write_reference.entries(module)
        for example in re.findall(r"```python\n(.*?)```", entry.doc, re.DOTALL)
    ]
    assert "AuthzClient.authorize" in dict(examples)
    for name, example in examples:
        ast.parse(example, filename=name)
