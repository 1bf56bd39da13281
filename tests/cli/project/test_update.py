"""`init --update`, on a Flask app whose routes change, in a project that has a settings file."""

import importlib
import json
import os
import sys
import tempfile
from pathlib import Path

import pytest

from pep_middleware.cli.apps.loading import App
from pep_middleware.cli.apps.route import AppRoute
from pep_middleware.cli.apps.scaffold import Scaffold
from pep_middleware.cli.project.update import Update
from tests.support.commands import run, run_json, write
from tests.support.fake_keycloak import public, rule

FIRST = "GET /notes", "GET /notes/<id>", "DELETE /notes/<id>"
FILES = ["keycloak.json", "authorization-settings.json", "dev-realm.json"]


def write_app(*routes):
    lines = ["import flask", "app = flask.Flask(__name__, static_folder=None)"]
    for method, path in map(str.split, routes):
        lines.append(f"app.add_url_rule({path!r}, {method + path!r}, lambda: '', methods=[{method!r}])")
    write("own.py", "\n".join(lines))
    sys.modules.pop("own", None)
    importlib.invalidate_caches()


def update(*new_routes):
    write_app(*FIRST, *new_routes)
    code, report = run_json("init", "--app", "own", "--update")
    assert code == 0, report
    return report


def contents():
    return {file.name: file.read_bytes() for file in Path().iterdir() if file.name != "own.py"}


def read(name):
    return json.loads(Path(name).read_text())


def rules():
    return read("keycloak.json")["policy-enforcer"]["paths"]


def set_rules(*paths, **keys):
    config = read("keycloak.json")
    config["policy-enforcer"] |= {"paths": list(paths), **keys}
    write("keycloak.json", config)


def reason(
    user,
    method,
    path,
):
    options = "--user", user, "--realm-file", "dev-realm.json"
    return run_json("explain", "keycloak.json", method, path, *options)[1]["reason"]


@pytest.fixture(autouse=True)
def initialised(own_folder, own_modules):
    write_app(*FIRST)
    assert run("init", "--app", "own").exit_code == 0
    write(FILES[1], run("pull", "keycloak.json", "--realm-file", "policies.yaml", "--settings").stdout)
    Path("policies.yaml").unlink()


def test_new_routes_and_methods_reach_all_three_files_once():
    new = "POST /notes", "GET /notes/export", "PUT /tags/<name>"
    report = update(*new)
    assert (report["added"], report["files"]) == (
        ["POST /notes", "GET /notes/export", "PUT /tags/{name}"],
        FILES,
    )
    for method, path in ("POST", "/notes"), ("PUT", "/tags/a"):
        assert (reason("alice", method, path), reason("bob", method, path)) == ("granted", "denied")
    settings = read("authorization-settings.json")
    assert (settings["resources"][-1]["name"], settings["policies"]) == ("/tags/{name}", [])
    before = contents()
    assert (update(*new)["files"], contents()) == ([], before)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
def test_every_byte_of_the_users_stays(encoding):
    for name in FILES:
        text = "// Café\n" + json.dumps(read(name), indent="\t").replace("\n", " /* mine */\r\n")
        Path(name).write_bytes(text.encode(encoding))
    before = contents()
    assert update("POST /notes", "GET /tags")["files"] == FILES
    for name, content in before.items():
        later = iter(Path(name).read_bytes())
        assert all(byte in later for byte in content)
    assert reason("bob", "GET", "/tags") == "granted"


def test_a_broader_rule_keeps_its_routes():
    set_rules(rule("/notes/*", "Notes", GET=["view"], DELETE=["delete"]), public("/help/*"))
    before = contents()
    report = update("GET /notes/export", "POST /notes", "GET /help/me")
    assert contents() == before
    assert "GET /help/me, under /help/*: no token is needed" in report["covered"]
    assert "GET /notes/export, under /notes/*: needs 'view' on 'Notes'" in report["covered"]
    assert report["left_out"] == ["POST /notes is under /notes/*, which lacks it; list it by hand"]


@pytest.mark.parametrize(
    ("detail", "said"),
    [
        ([], ["/notes/{id} had a rule, which was removed"]),
        (
            [rule("/notes/{id}", "/notes/{id}", GET=["view"])],
            ["DELETE /notes/{id} was removed from its rule"],
        ),
        ([rule("/notes/{id}")], []),
        ([public("/notes/{number}")], []),
    ],
)
def test_what_the_user_closed_or_opened_stays_so(detail, said):
    set_rules(rules()[0], *detail)
    before = contents()
    assert [each.partition(";")[0] for each in update()["left_out"]] == said
    assert contents() == before


def test_a_new_method_uses_the_resource_that_the_user_named():
    set_rules(rules()[0] | {"name": "Notes"}, rules()[1])
    assert update("POST /notes")["added"] == ["GET /notes", "POST /notes"]
    assert read("authorization-settings.json")["resources"][-1] == {
        "name": "Notes",
        "scopes": [{"name": "view"}, {"name": "create"}],
    }


def test_a_new_rule_takes_no_request_from_an_older_route():
    set_rules(*rules(), rule("/admin/*", "Admin", GET=["view"]))
    report = update("GET /admin/<page>", "GET /<team>/stats", "GET /tags")
    assert report["added"] == ["GET /tags"]
    assert report["left_out"][0].startswith("/{team}/stats would also decide requests to /")


def test_a_flat_config_that_allows_unlisted_methods():
    config = read("keycloak.json")
    config["paths"] = config.pop("policy-enforcer")["paths"]
    write("keycloak.json", config)
    assert update("GET /tags", "POST /notes")["covered"] == ["POST /notes: needs every scope on '/notes'"]
    assert reason("alice", "DELETE", "/tags") == "method_not_listed"


@pytest.mark.parametrize(
    ("edit", "is_added"), [({}, True), ({"claim-information-point": {"claims": {"a": "b"}}}, False)]
)
def test_a_new_format_suffix_does_not_get_round_an_edited_rule(edit, is_added):
    set_rules(rules()[0] | edit)
    suffixed = AppRoute("/notes.{format}", ("GET",), "", without_suffix="/notes")
    app = App("own", "Django", (AppRoute("/notes/", ("GET",), ""), suffixed), True, {}, "own", "", False)
    done = Update(app, Scaffold(app.routes), Path())
    assert (len(done.added), len(done.left_out)) == (is_added, not is_added)


@pytest.mark.parametrize(
    ("spoil", "options", "words"),
    [
        (lambda: Path("keycloak.json").unlink(), (), "keycloak.json: no such file"),
        (lambda: Path("authorization-settings.json").unlink(), (), "policies.yaml: no such file"),
        (lambda: write("authorization-settings.json", {"resources": [7]}), (), "must be an object"),
        (lambda: write("dev-realm.json", "{"), (), "dev-realm.json: line 1"),
        (lambda: write("dev-realm.json", []), (), "has no resource server 'myapp'"),
        (
            lambda: set_rules(rule("/notes"), **{"pattern-syntax": "AM", "unlisted-methods": "ALLOW"}),
            (),
            "AM",
        ),
        (lambda: set_rules(public("/*")), (), "lets the server's resources decide"),
        (lambda: None, ("--realm", "other"), "--realm differs from keycloak.json"),
    ],
)
def test_an_error_changes_no_file(spoil, options, words):
    spoil()
    write_app(*FIRST, "GET /tags")
    before = contents()
    result = run("init", "--app", "own", "--update", *options)
    assert (result.exit_code, words in result.output) == (2, True), result.output
    assert contents() == before


def test_a_full_disk_changes_no_file(monkeypatch):
    def fail_at_the_last(target, _):
        if target.name == "dev-realm.json":
            raise OSError(28, "No space left on device")

    monkeypatch.setattr("shutil.copystat", fail_at_the_last)
    write_app(*FIRST, "GET /tags")
    before = contents()
    assert "No space left on device" in run("init", "--app", "own", "--update").output
    assert contents() == before


def test_a_link_and_a_mode_stay_and_a_removed_realm_stays_away():
    real = Path("keycloak.json").rename("real.json")
    real.chmod(0o640)
    Path("keycloak.json").symlink_to(real)
    Path("dev-realm.json").unlink()
    assert update("GET /tags")["files"] == FILES[:2]
    assert ("/tags" in real.read_text(), real.stat().st_mode & 0o777) == (True, 0o640)


def test_a_new_write_on_a_public_path_is_named():
    set_rules(public("/notes"), rules()[1])
    assert update("DELETE /notes")["covered"] == ["DELETE /notes: no token is needed"]


@pytest.mark.parametrize("name", FILES)
def test_an_edit_that_is_saved_meanwhile_is_kept(name, monkeypatch):
    make_temporary = tempfile.mkstemp

    def edit_first(**options):
        Path(name).write_bytes(edited[name])
        return make_temporary(**options)

    write_app(*FIRST, "GET /tags")
    edited = contents() | {name: b"// Mine\n" + Path(name).read_bytes()}
    with monkeypatch.context() as patch:
        patch.setattr(tempfile, "mkstemp", edit_first)
        result = run("init", "--app", "own", "--update")
    assert contents() == edited
    assert (result.exit_code, f"{name} was edited" in result.output) == (2, True)
    assert update("GET /tags")["files"] == FILES


def test_the_owner_and_the_group_stay():
    # Only root can give a file away. Anyone else can give it to one of their groups.
    owner = (4321, 4322) if os.geteuid() == 0 else (os.geteuid(), max([os.getegid(), *os.getgroups()]))
    for name in FILES:
        os.chown(name, *owner)
    assert update("GET /tags")["files"] == FILES
    assert {(status.st_uid, status.st_gid) for status in map(os.stat, FILES)} == {owner}


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("resource", ["/notes", "Notes"])
def test_a_rerun_finishes_an_interrupted_update(name, resource, monkeypatch):
    move = Path.replace

    def interrupt(source, target):
        if target.name == name:
            raise KeyboardInterrupt
        return move(source, target)

    set_rules(rules()[0] | {"name": resource}, rules()[1])
    before, new = contents(), ("POST /notes", "GET /tags")
    update(*new)
    finished = contents()
    for each, content in before.items():
        Path(each).write_bytes(content)
    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", interrupt)
        assert run("init", "--app", "own", "--update").exit_code != 0
    assert contents().keys() == before.keys()
    assert (update(*new)["left_out"], contents()) == ([], finished)


def test_an_interrupted_first_run_leaves_nothing_in_the_way(monkeypatch):
    open_file = Path.open

    def interrupt(path, *arguments, **options):
        if path.name == "dev-realm.json":
            raise KeyboardInterrupt
        return open_file(path, *arguments, **options)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "open", interrupt)
        assert run("init", "--app", "own", "--directory", "new").exit_code != 0
    assert run("init", "--app", "own", "--directory", "new").exit_code == 0
