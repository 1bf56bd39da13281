"""What an editor and the API reference show of the public names."""

import ast
import inspect
import re
import textwrap

import griffe
import pytest

from pep_middleware.client import AsyncAuthzClient, AuthzClient
from pep_middleware.keycloak import protection, token_endpoint
from tests.support.docs import DOCS
from tests.support.paths import ROOT
from tests.test_package import PUBLIC

MODULES = [f"pep_middleware{suffix}" for suffix in (*PUBLIC, ".testing.plugin")]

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


@pytest.fixture(scope="module")
def public():
    """Each public name and member by its dotted path, as the API reference reads them."""
    package = griffe.load("pep_middleware", search_paths=[ROOT])
    found = {}
    for module in map(package.modules_collection.get_member, MODULES):
        names = module.exports or [name for name, each in module.members.items() if is_fixture(each)]
        for name in names:
            found[module[name].path] = module[name]
            for member in module[name].all_members.values():
                if not member.name.startswith("_"):
                    found[member.path] = member
    return found


def is_fixture(member):
    return not member.is_alias and member.is_function and member.decorators and member.is_public


def test_every_public_name_and_member_has_a_docstring(public):
    assert {"pep_middleware.testing.plugin.admit_all", "pep_middleware.client.Resource.uris"} < public.keys()
    missing = []
    for path, member in public.items():
        is_field = member.is_attribute and "property" not in member.labels
        is_client_value = path.startswith("pep_middleware.client.") and "dataclass" in member.parent.labels
        needs_one = is_client_value or not is_field
        if needs_one and not member.docstring:
            missing.append(path)
    assert missing == []


def test_the_reference_covers_every_public_module():
    listed = re.findall(r"^::: (.+)", (DOCS / "api.md").read_text("utf-8"), re.MULTILINE)
    assert sorted(listed) == sorted(MODULES)


def test_the_examples_in_docstrings_are_valid_python(public):
    examples = []
    for path, member in public.items():
        text = member.docstring.value if member.docstring else ""
        fenced = re.findall(r"```python\n(.*?)```", text, re.DOTALL)
        prose = re.sub(r"(?s)```.*?```", "", text)
        indented = re.findall(r"(?<=\n\n)    .*(?:\n+    .*)*", prose)
        examples += [(path, textwrap.dedent(example)) for example in fenced + indented]
    assert "pep_middleware.client.AuthzClient.authorize" in dict(examples)
    for path, example in examples:
        ast.parse(example, filename=path)
