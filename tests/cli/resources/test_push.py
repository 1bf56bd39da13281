from importlib import import_module

import pytest

from pep_middleware.client import Resource
from tests.cli.resources.pushes import *  # noqa: F403
from tests.cli.resources.pushes import push_realm
from tests.support.commands import config, run, run_json, write
from tests.support.examples import serving


@pytest.fixture(scope="module")
def push_url():
    with serving(push_realm()) as url:
        yield url


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "the file is empty"),
        ("null", "must be an object"),
        ([], "must be an object"),
        ({"realm": "a", "clients": []}, "is a realm export"),
        ({"auth-server-url": "a"}, "is the app's config"),
        ({"resorces": []}, "did you mean 'resources'"),
        ({"resources": [{"name": "a", "scope": ["b"]}]}, "resources[0]: there is no key 'scope'"),
        ({"resources": [{"uris": ["/a"]}]}, "resources[0].name: is required"),
        ({"resources": [{"name": "a", "uris": "/a"}]}, "resources[0].uris: must be a list"),
        ({"resources": [{"name": "a"}, {"name": "a"}]}, "is defined twice"),
        ({"resources": [{"name": "a" * 256}]}, "255 characters"),
    ],
)
def test_a_bad_file_is_refused_before_any_call(nowhere, content, words):
    result = run("push", config(auth_server_url=nowhere), write("settings.json", content))
    assert (result.exit_code, words in result.output) == (2, True), result.output


def test_an_unreachable_server_exits_with_3(nowhere):
    code, report = run_json(
        "push", config(auth_server_url=nowhere), write("settings.json", {"resources": []})
    )
    assert (code, nowhere in report["error"]) == (3, True)


def test_the_plan_comes_first_and_a_later_edit_is_kept(push, server, monkeypatch):
    module = import_module("pep_middleware.cli.push")
    made, print_plan = server.create_resource(Resource("Raced")), module._print_plan

    def edit_meanwhile(*arguments):
        print_plan(*arguments)
        assert server.get_resource(made.id).scopes == ()
        server.update_resource(Resource("Raced", id=made.id, uris=("/meanwhile",)))

    monkeypatch.setattr(module, "_print_plan", edit_meanwhile)
    assert run(*push({"name": "Raced", "scopes": ["view"]}), "--yes").exit_code == 0
    raced = server.get_resource(made.id)
    assert (raced.uris, raced.scopes) == (("/meanwhile",), ("view",))


def test_a_scope_that_is_removed_after_the_plan_does_not_come_back(push, server, monkeypatch):
    module = import_module("pep_middleware.cli.push")
    made = server.create_resource(Resource("Narrowed", scopes=("view",)))
    monkeypatch.setattr(
        module, "_print_plan", lambda *_: server.update_resource(Resource("Narrowed", id=made.id))
    )
    result = run(*push({"name": "Narrowed", "scopes": ["view"], "displayName": "New label"}))
    assert (server.get_resource(made.id).scopes, result.exit_code) == ((), 1)


def test_a_dry_run_shows_what_needs_a_yes(push):
    result = run(*push({"name": "Shelf", "scopes": ["view"]}), "--dry-run")
    assert (result.exit_code, "update 'Shelf' (needs --yes)" in result.output) == (0, True)


def test_a_name_forges_no_line_and_a_shared_uri_is_noted(push):
    lines = run(*push({"name": "a\nMade 9 changes.", "uris": ["/notes/*"]}), "--dry-run").output.splitlines()
    assert not any(line.startswith("Made") for line in lines)
    assert any(line.endswith("will share the URI '/notes/*' with 'Notes'") for line in lines)


@pytest.mark.parametrize(
    ("resource", "more", "words"),
    [
        (
            {"scopes": [{"name": "ink", "displayName": "Ink it"}]},
            {},
            "display name and icon of the scope 'ink'",
        ),
        ({"scopes": ["ink"]}, {"scopes": [{"name": "ink", "iconUri": "/i.png"}]}, "icon of the scope 'ink'"),
        ({"_id": "chosen-id"}, {}, "the file's ids are not pushed"),
        ({}, {"decisionStrategy": "AFFIRMATIVE"}, "the file's decisionStrategy is not pushed"),
    ],
)
def test_the_plan_names_what_is_not_sent(push, resource, more, words):
    (note,) = run_json(*push({"name": "Labelled"} | resource, **more), "--dry-run")[1]["notes"]
    assert words in note
