"""Where a realm comes from: lists, folders, lone clients, placeholders and YAML."""

import json

import pytest
import yaml

from pep_middleware import ConfigError
from pep_middleware.pdp import ReferencePDP
from tests.pdp.exports.small import load, readers, refusal, save, small_realm, takes_secret
from tests.support.realms import SECRET, policy, user


def test_one_of_several_realms_is_chosen_by_name(tmp_path):
    broken = small_realm("one", users=5)
    file = save(tmp_path / "realms.json", [{"realm": "master"}, broken, small_realm("two")])
    assert readers(ReferencePDP.from_file(file, realm="two")) == ["alice"]
    assert ReferencePDP.from_file(file, realm="master").realm == "master"
    assert refusal(file, realm="one").endswith("[1].users: must be a list")
    assert refusal(file).endswith("holds 2 realms, 'one', 'two'; choose one with realm=")
    assert refusal(file, realm="Two").endswith("holds the realms 'one', 'two', but realm= is 'Two'")
    assert "the realm 'docs' is also in the list" in refusal([small_realm(), small_realm()])
    assert refusal([]) == "holds no realm"


@pytest.fixture
def folder(tmp_path):
    realm = small_realm(guard=policy("Alice", "user", users=["alice"]))
    for number, entry in enumerate(realm.pop("users")):
        save(tmp_path / f"docs-users-{number}.json", {"realm": "docs", "users": [entry]})
    save(tmp_path / "docs-realm.json", realm)
    save(tmp_path / "master-realm.json", {"realm": "master"})
    save(tmp_path / "keycloak.json", {"realm": "docs", "auth-server-url": "http://localhost"})
    return tmp_path


@pytest.mark.parametrize("name", ["", "docs-realm.json"])
def test_users_files_load_with_their_folder_or_their_realm(folder, name):
    pdp, warnings = load(folder / name)
    (folder / "docs-users-0.json").unlink()
    pdp.add_user("carol")
    pdp.reset()
    assert (readers(pdp), warnings) == (["alice"], [])


@pytest.mark.parametrize(
    ("name", "content", "fault"),
    [
        ("docs-users-2.json", {"realm": "other"}, "docs-users-2.json: realm: must be 'docs'"),
        (
            "docs-users-2.json",
            {"users": [user("BOB")]},
            "docs-users-2.json: users[0].username: the user 'bob'",
        ),
        ("docs-users-2.json", {"Users": []}, "Users: Keycloak does not know this key; write 'users'"),
        ("shop-users-0.json", {}, "shop-users-0.json: there is no shop-realm.json beside it"),
        ("copy.json", {"realm": "docs"}, "the realm 'docs' is also in"),
    ],
)
def test_a_fault_in_a_folder_names_its_file(folder, name, content, fault):
    save(folder / name, content)
    assert fault in refusal(folder)


def test_users_files_beside_a_renamed_realm_file_are_pointed_out(folder):
    _, [warning] = load(save(folder / "export.json", small_realm(accessTokenLifespan=60.0)))
    assert "the users files beside it are not read" in warning


def test_a_users_file_that_was_merged_into_the_realms_file_is_not_read(tmp_path):
    save(tmp_path / "docs-users-0.json", {"users": [user("Bob", realmRoles=["reader"])]})
    pdp, [warning] = load(save(tmp_path / "docs-realm.json", small_realm()))
    assert readers(pdp) == ["alice"]
    assert "docs-users-0.json: the user 'bob' is in the realm's file too, so Keycloak refuses" in warning


def test_a_users_file_alone_points_to_its_realm(folder):
    assert refusal(folder / "docs-users-0.json").endswith(
        "holds only users; give docs-realm.json, or the folder"
    )


@pytest.mark.parametrize(
    ("sizes", "limit"),
    [
        ({"big.json": 257}, "is larger than the limit of 256 MiB"),
        ({"big.yaml": 33}, "is larger than the limit of 32 MiB"),
        ({"a-realm.json": 130, "a-users-0.json": 130}, "together larger than the limit of 256 MiB"),
    ],
)
def test_files_past_the_limit_are_refused_unread(tmp_path, sizes, limit):
    for name, mebibytes in sizes.items():
        with (tmp_path / name).open("wb") as file:
            file.truncate(mebibytes << 20)
    assert limit in refusal(tmp_path / next(iter(sizes)))


def test_a_lone_client_keeps_its_id_and_its_secret():
    client = small_realm()["clients"][0]
    pdp, warnings = load(client, realm="mine")
    pdp.add_user("alice", roles=["reader"])
    assert (pdp.realm, pdp.evaluate("alice", "Doc").audience, warnings) == ("mine", "api", [])
    assert pdp.evaluate("alice", "Doc").granted
    assert (takes_secret(pdp, SECRET), takes_secret(pdp, "other")) == (True, False)
    assert "no resource server" in refusal({"clientId": "web"})
    assert "only one client" in refusal([client, client])


def test_settings_are_taken_out_of_a_client_but_not_out_of_a_realm():
    pdp = ReferencePDP({"realm": "mine"})
    server = pdp.add_resource_server("api", settings=small_realm()["clients"][0])
    assert [each["name"] for each in server.export()["resources"]] == ["Doc"]
    with pytest.raises(ConfigError, match="this is a realm export"):
        pdp.add_resource_server("other", settings=small_realm())


def test_of_a_repeated_key_the_last_counts(tmp_path):
    text = json.dumps(small_realm()).replace('"secret":', '"secret": "first", "secret":')
    pdp, [warning] = load(save(tmp_path / "r.json", text))
    assert "clients[0].secret: this key appears twice" in warning
    assert (takes_secret(pdp, SECRET), takes_secret(pdp, "first")) == (True, False)


def with_secret(tmp_path, secret, suffix=".json"):
    realm = small_realm()
    realm["clients"][0]["secret"] = secret
    return save(tmp_path / f"r{suffix}", realm if suffix == ".json" else yaml.safe_dump(realm))


@pytest.mark.parametrize("suffix", [".json", ".yaml"])
@pytest.mark.parametrize(
    ("written", "filled"),
    [
        ("${PEP_SET}", "x: #1"),
        ("a-${PEP_SET:default}-${PEP_UNSET:b:c}", "a-x: #1-b:c"),
        ("${PEP_UNSET:${PEP_SET}}", "x: #1"),
        ("${PEP_UNSET,PEP_SET}", "x: #1"),
        ("$(env:PEP_SET)", "x: #1"),
        ("$(env:PEP_UNSET:-a(b):c)$(env:PEP_UNSET:-$(env:PEP_SET:-d))", "a(b):cx: #1"),
        ("pa$(env:ss", "pa$(env:ss"),
        ("pa${ss", "pa${ss"),
    ],
)
def test_placeholders_are_filled_from_the_environment(tmp_path, monkeypatch, written, filled, suffix):
    monkeypatch.setenv("PEP_SET", "x: #1")
    pdp, warnings = load(with_secret(tmp_path, written, suffix))
    assert (takes_secret(pdp, filled), warnings) == (True, [])


def test_a_placeholder_can_stand_for_a_number(tmp_path):
    file = save(tmp_path / "r.json", '{"realm": "${PEP_UNSET:docs}", "accessTokenLifespan": ${PEP_UNSET:60}}')
    assert load(file)[0].realm == "docs"
    save(file, '{"realm": "docs",\n "accessTokenLifespan": ${PEP_UNSET}}')
    assert "line 2, column 25: the variable PEP_UNSET is not set" in refusal(file)
    save(file, {"realm": "docs", "accessTokenLifespan": "${PEP_UNSET}"})
    assert "must be a whole number: the variable PEP_UNSET is not set" in refusal(file)


@pytest.mark.parametrize(
    ("written", "advice"),
    [
        ("${PEP_UNSET}", "the variable PEP_UNSET is not set"),
        ("${env.PEP_UNSET}", "write ${PEP_UNSET}"),
        ("$(env:PEP_UNSET)", "the variable PEP_UNSET is not set"),
        ("$(PEP_UNSET)", "write $(env:PEP_UNSET)"),
        ("$(env:PEP_UNSET:hunter2)", "as text"),
        ("$(file:UTF-8:hunter2)", "as text"),
        ("${vault.hunter2}$${PEP_ESCAPED:x}", "as text"),
    ],
)
def test_a_placeholder_that_stays_is_named(tmp_path, written, advice):
    _, [warning] = load(with_secret(tmp_path, written))
    assert ("clients[0].secret" in warning, advice in warning, "hunter2" in warning) == (True, True, False)


@pytest.mark.parametrize(
    ("value", "keys", "words"),
    [
        ('Hunter2"', {"displayName": "${PEP_SET}"}, "not valid JSON once the placeholders are filled"),
        ("Hunter2${PEP_SET}", {"displayName": "${PEP_SET}"}, "a placeholder refers to itself"),
        ("Hunter2", {"displayName": "${a:" * 100_000}, "nests deeper than 16 levels"),
        ("Hunter2" * 10_000, {"displayName": "${PEP_SET}" * 300}, "add more than the limit of 16 MiB"),
    ],
    ids=range(4),
)
def test_no_error_shows_a_variables_value(tmp_path, monkeypatch, value, keys, words):
    monkeypatch.setenv("PEP_SET", value)
    message = refusal(save(tmp_path / "r.json", small_realm(**keys)), realm="docs")
    assert words in message
    assert "hunter2" not in message.lower()


@pytest.mark.parametrize("value", ["ab$(HUNTER2)cd", "ab${HUNTER2}cd", "$(env:HUNTER2)", "${env.HUNTER2}"])
def test_no_warning_shows_a_part_of_a_secret_or_a_password(tmp_path, monkeypatch, value):
    monkeypatch.setenv("PEP_SET", value)
    realm = small_realm(users=[user("x", credentials=[{"value": "${PEP_SET}"}])])
    realm["clients"][0]["secret"] = "${PEP_SET}"
    _, warnings = load(save(tmp_path / "r.json", realm))
    assert [("as text" in each, "HUNTER2" in each) for each in warnings] == [(True, False)] * 2


def test_a_name_that_is_like_a_password_is_shown_as_it_is(tmp_path, monkeypatch):
    monkeypatch.setenv("PEP_SET", "admin123")
    users = [user("x", credentials=[{"value": "${PEP_SET}"}], groups=["admin"])]
    assert "there is no group 'admin'" in refusal(save(tmp_path / "r.json", small_realm(users=users)))


def test_a_secret_that_is_filled_with_nothing_accepts_none(tmp_path):
    pdp, [warning] = load(with_secret(tmp_path, "${PEP_UNSET:}"))
    assert ("is empty" in warning, takes_secret(pdp, "any"), takes_secret(pdp, "")) == (True, False, False)


IN_YAML = """\
# People's YAML: anchors, merges, and values that look like numbers.
realm: docs
enabled: yes
keycloakVersion: 26.10
users:
  - &person {username: alice, enabled: true, realmRoles: [reader]}
  - {<<: *person, username: bob, realmRoles: ~}
clients:
  - clientId: api
    secret: 007
    authorizationSettings:
      resources: [{name: Doc}]
      policies:
        - {name: Readers, type: role, config: {roles: '[{"id": "reader"}]'}}
        - {name: Now, type: time, config: {nbf: 2001-01-01, year: 2001, yearEnd: 5000}}
        - {name: Read, type: resource, config: {resources: '["Doc"]', applyPolicies: '["Readers", "Now"]'}}
"""
FOR_THE_OPERATOR = "kind: KeycloakRealmImport\nspec:\n realm:\n" + "".join(
    f"  {line}\n" for line in IN_YAML.splitlines()
)
WITH_A_SECRET = f"apiVersion: v1\nkind: Secret\n---\napiVersion: v2\n{FOR_THE_OPERATOR}"


@pytest.mark.parametrize(
    "text", [IN_YAML, f"realm: master\n---\n{IN_YAML}---\n", FOR_THE_OPERATOR, WITH_A_SECRET], ids=range(4)
)
@pytest.mark.parametrize(("encoding", "line_end"), [("utf-8-sig", "\n"), ("utf-16", "\r\n")])
def test_yaml_loads(tmp_path, text, encoding, line_end):
    (tmp_path / "R.YML").write_text(text, encoding, newline=line_end)
    pdp, warnings = load(tmp_path / "R.YML")
    assert (readers(pdp), takes_secret(pdp, "007"), warnings) == (["alice"], True, [])


BOMB = "a0: &a0 [x]\n" + "".join(f"a{n}: &a{n} [{f'*a{n - 1}, ' * 9}]\n" for n in range(1, 30))


@pytest.mark.parametrize("has_libyaml", [True, False])
@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("realm: a\n secret: hunter2: x", "line 2, column 8: not valid YAML"),
        ("secret: @hunter2", "line 1, column 9: not valid YAML: found character"),
        ("a: b\nhunter2\nc: d", "expected ':' while scanning a simple key that starts in line 2"),
        ("a: {b: ${hunter2}}", "expected ',' or '}'"),
        ("secret: !hunter2!x", "not valid YAML"),
        ("secret: !hunter2", "a tag is not supported"),
        ("realm: !!python/object/apply:os.getcwd []", "a tag is not supported"),
        ("secret: *hunter2", "this alias has no anchor"),
        ("a: &a [*a]", "this alias has no anchor"),
        ("a:\n\tb: c", "indent with spaces, not tabs"),
        ("[a]: b", "a key must be a string"),
        ("a: \0b", "control character"),
        ("# nothing", "the file is empty"),
        ("a: " + "[" * 100, "nested deeper than the limit of 64"),
        (BOMB, "its aliases add more than the limit of 16 MiB"),
    ],
    ids=range(15),
)
def test_bad_yaml_is_refused_without_being_quoted(tmp_path, monkeypatch, text, fault, has_libyaml):
    if not has_libyaml:
        monkeypatch.delattr(yaml, "CSafeLoader", raising=False)
    message = refusal(save(tmp_path / "r.yaml", text)).removeprefix(str(tmp_path))
    assert fault in message
    assert "hunter2" not in message
