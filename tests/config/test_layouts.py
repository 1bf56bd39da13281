"""The two layouts, required keys, and merging several sources."""

import copy
from pathlib import Path
from types import MappingProxyType

import pytest

from pep_middleware import ConfigError
from pep_middleware.wsgi import PolicyEnforcerMiddleware
from tests.support.configs import (
    CONNECTION,
    NOTES,
    SECRET,
    assert_guards_notes,
    bearer,
    build,
    outcome,
    problems,
    protect,
    save,
)
from tests.support.loopback import client_of, forwarding

ADAPTER = CONNECTION | {"policy-enforcer": {"paths": [NOTES]}}
FLAT = CONNECTION | {"paths": [NOTES]}


@pytest.mark.parametrize("document", [ADAPTER, FLAT], ids=["adapter", "flat"])
@pytest.mark.parametrize("form", ["dict", "mapping", "str", "Path", "list", "tuple"])
def test_every_layout_in_every_form_means_the_same(document, form, tmp_path, notes):
    name = save(tmp_path / "config.json", document)
    forms = {"dict": document, "mapping": MappingProxyType(document), "str": name, "Path": Path(name)}
    assert_guards_notes((forms | {"list": [name], "tuple": (document,)})[form], notes)


@pytest.mark.parametrize(
    "enforcer",
    [{}, *({"policy-enforcer": block} for block in ({}, None, {"credentials": {}}, {"paths": []}))],
    ids=str,
)
def test_no_enforcer_keys_means_enforcing_the_servers_resources(enforcer, notes):
    client = protect(CONNECTION | enforcer, pdp=notes)
    assert outcome(client.get("/admin", headers=bearer(notes.token("alice")))) == (200, "granted")
    assert outcome(client.get("/admin", headers=bearer(notes.token("bob")))) == (403, "denied")
    assert outcome(client.get("/other", headers=bearer(notes.token("alice")))) == (403, "no_resource")


@pytest.mark.parametrize("key", CONNECTION)
@pytest.mark.parametrize("as_null", [False, True])
def test_required_key(key, as_null):
    config = {name: value for name, value in CONNECTION.items() if name != key}
    (problem,) = problems(config | ({key: None} if as_null else {}))
    assert problem.startswith(f"{key}: is required")


def test_a_path_entry_requires_its_path():
    assert problems(CONNECTION | {"paths": [NOTES, {"name": "Admin"}]}) == ["paths[1].path: is required"]


@pytest.mark.parametrize(("ending", "prefix"), [("", ""), ("/", ""), ("/auth", "/auth"), ("/auth/", "/auth")])
def test_server_url_is_used_as_written_less_its_trailing_slash(ending, prefix, notes):
    with forwarding(client_of(notes)) as server:
        client = protect(FLAT | {"auth-server-url": server.url + ending})
        assert outcome(client.get("/notes", headers=bearer(notes.token("bob")))) == (200, "granted")
    assert {call.target.partition("/realms/notes/")[0] for call in server.seen} == {prefix}


def test_default_file_is_keycloak_json_in_the_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ConfigError) as caught:
        PolicyEnforcerMiddleware(None)
    assert str(caught.value) == f"keycloak.json: no such file in {tmp_path}"
    save(tmp_path / "keycloak.json", FLAT | {"resource": None})
    with pytest.raises(ConfigError, match=r"^keycloak\.json: resource: is required"):
        PolicyEnforcerMiddleware(None)


def test_login_and_container_keys_are_ignored_in_silence(notes, caplog):
    ignored = {
        "confidential-port": 0,
        "public-client": False,
        "use-resource-role-mappings": True,
        "principal-attribute": "preferred_username",
        "token-store": "cookie",
        "redirect-rewrite-rules": {"^/a/(.*)$": "/b/$1"},
        "enable-pkce": True,
    }
    assert_guards_notes(ADAPTER | ignored, notes)
    assert caplog.messages == []


def test_a_key_given_at_both_levels_must_agree(notes):
    assert_guards_notes(CONNECTION | {"policy-enforcer": {"realm": "notes", "paths": [NOTES]}}, notes)
    (problem,) = problems(CONNECTION | {"policy-enforcer": {"realm": "other"}})
    assert problem.startswith("policy-enforcer.realm: differs")


def test_the_callers_mapping_is_neither_changed_nor_kept(notes):
    config = copy.deepcopy(ADAPTER)
    client = protect(config, pdp=notes)
    assert config == ADAPTER
    config["policy-enforcer"]["paths"][0]["methods"][1]["scopes"][0] = "view"
    assert outcome(client.delete("/notes/1", headers=bearer(notes.token("bob")))) == (403, "denied")


def test_a_later_source_wins(notes):
    open_mode, closed_mode = {"enforcement-mode": "PERMISSIVE"}, {"enforcement-mode": "ENFORCING"}
    assert protect([FLAT, closed_mode, open_mode], pdp=notes).get("/other").status_code == 200
    assert protect([FLAT, open_mode, closed_mode], pdp=notes).get("/other").status_code == 401


def test_layouts_files_and_mappings_mix(tmp_path, notes):
    adapter = save(
        tmp_path / "oidc.json", CONNECTION | {"credentials": {"secret": "old"}, "policy-enforcer": {}}
    )
    rules = save(tmp_path / "rules" / "policy-enforcer.json", {"paths": [NOTES]})
    assert_guards_notes([adapter, rules, {"credentials": {"secret": SECRET}}], notes)


def test_paths_of_all_sources_add_up(notes):
    config = [FLAT, {"paths": [{"path": "/health", "enforcement-mode": "DISABLED"}]}]
    assert_guards_notes(config, notes)
    assert outcome(protect(config, pdp=notes).get("/health")) == (200, "public")


def test_entries_for_one_path_merge_their_methods_across_sources(notes):
    halves = [{"paths": [NOTES | {"methods": [method]}]} for method in NOTES["methods"]]
    assert_guards_notes([CONNECTION, *halves], notes)


def test_a_later_source_cannot_quietly_open_a_path(tmp_path):
    first = save(tmp_path / "first.json", FLAT)
    second = save(tmp_path / "second.json", {"paths": [{"path": "/notes/*", "enforcement-mode": "DISABLED"}]})
    (problem,) = problems([first, second])
    assert problem.startswith(f"{second}: paths[0].enforcement-mode: contradicts {first}: paths[0]")


def test_objects_merge_key_by_key(notes):
    def claims(**values):
        return {"claim-information-point": {"claims": values}}

    client = protect([FLAT | claims(a="first", b="first"), claims(b="second")], pdp=notes)
    pushed = client.get("/notes", headers=bearer(notes.token("bob"))).json["claims"]
    assert pushed == {"a": ["first"], "b": ["second"]}


def test_another_kind_of_credentials_replaces_the_earlier(notes):
    earlier = FLAT | {"credentials": {"jwt": {"client-keystore-file": "absent.jks"}}}
    assert_guards_notes([earlier, {"credentials": {"secret": SECRET}}], notes)


def test_null_does_not_erase_an_earlier_value(notes):
    assert_guards_notes([FLAT, {"realm": None, "paths": None, "credentials": None}], notes)


def test_null_inside_an_object_does_not_erase_an_earlier_value_either(notes):
    assert_guards_notes([FLAT, {"credentials": {"secret": None}}], notes)


def test_a_problem_names_the_source_it_is_in(tmp_path):
    name = save(tmp_path / "rules.json", {"policy-enforcer": {"lazy-load-paths": "perhaps"}})
    assert sorted(problems([CONNECTION, name, {"bearer-only": 7}])) == [
        f"{name}: policy-enforcer.lazy-load-paths: must be true or false",
        "config[2]: bearer-only: must be true or false",
    ]


def test_a_problem_in_a_merged_object_names_the_file_that_has_it(tmp_path):
    first = save(tmp_path / "first.json", CONNECTION | {"path-cache": {"lifespan": "long"}})
    second = save(tmp_path / "second.json", {"path-cache": {"max-entries": 5}})
    assert problems([first, second]) == [f"{first}: path-cache.lifespan: must be a whole number"]


@pytest.mark.parametrize("config", [None, 7, [], [[CONNECTION]], [CONNECTION, None], b"keycloak.json"])
def test_what_is_no_config_is_refused(config):
    assert problems(config) == ["the config must be a file name, a mapping, or a list of those"]


def test_a_config_function_is_not_called_at_build():
    calls = []
    build(calls.append)
    assert calls == []
