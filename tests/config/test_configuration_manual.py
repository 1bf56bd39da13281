"""`docs/configuration.md` against the code that it describes."""

import json
import re

import pytest

from pep_middleware.config import model
from pep_middleware.config.fields import Section
from pep_middleware.enforcer.decision import ANSWERED, Reason
from pep_middleware.enforcer.responses.refusals import RESPONSES
from tests.support.configs import CONNECTION, SECRET, bearer, build, protect, refusal, save
from tests.support.docs import CONFIGURATION, DOCS, blocks, code, sections, tables

SECTIONS = sections(CONFIGURATION)
MODELS = [kind for kind in Section.__subclasses__() if kind.__module__ == model.__name__]


def test_every_key_and_reason_code_is_in_the_docs():
    pages = [page.read_text("utf-8") for page in DOCS.rglob("*.md")]
    spans = [span for page in pages for span in code(re.sub("(?s)```.*?```", "", page))]
    named = {part for span in spans for part in span.split(".")}
    keys = {key for kind in MODELS for key in kind.key_names()}
    assert {"realm", "scopes-enforcement-mode", "max-entries"} < keys
    assert {*keys, *model.IGNORED_KEYS, *Reason} - named == set()


JAVA_KEYS = """
    allow-any-hostname auth-server-url bearer-only claim-information-point client-key-password client-keystore
    client-keystore-password connection-pool-size connection-timeout-millis connection-ttl-millis
    cors-allowed-headers cors-allowed-methods cors-exposed-headers cors-max-age disable-trust-manager
    enable-cors enforcement-mode http-method-as-scope id lazy-load-paths method methods
    min-time-between-jwks-requests name on-deny-redirect-to path path-cache proxy-url public-key-cache-ttl
    realm realm-public-key resource scopes scopes-enforcement-mode socket-timeout-millis ssl-required
    truststore truststore-password type user-managed-access verify-token-audience
"""


@pytest.mark.parametrize(
    ("where", "kinds"),
    [("enforcer", model.SECTIONS), ("path", [model.PathEntry]), ("method", [model.MethodEntry])],
)
def test_every_key_that_java_lacks_is_listed_as_such(where, kinds):
    page = sections((DOCS / "java-differences.md").read_text("utf-8"))
    (table,) = tables(page["Keys that Java lacks"])
    listed = {key for row in table if where in row[1].lower() for key in code(row[0])}
    keys = {key for kind in kinds for key in kind.key_names()}
    assert keys - set(JAVA_KEYS.split()) - listed == set()


@pytest.mark.parametrize(
    ("heading", "table", "kind", "prefix"),
    [
        ("Server", 0, model.Server, ""),
        ("Credentials", 1, model.SignedJwt, ""),
        ("TLS", 0, model.Tls, ""),
        ("Enforcement", 0, model.Enforcement, ""),
        ("Enforcement", 0, model.PathCache, "path-cache."),
        ("Enforcement", 0, model.DecisionCache, "decision-cache."),
        ("Enforcement", 1, model.PathEntry, ""),
        ("Enforcement", 2, model.MethodEntry, ""),
        ("Token keys", 0, model.Tokens, ""),
        ("CORS keys", 0, model.Cors, ""),
        ("Claims from a service", 0, model.HttpClaims, ""),
    ],
)
def test_the_stated_defaults_are_the_models(heading, table, kind, prefix):
    """A default in code font is the model's own value. One in plain text is worked out later."""
    stated = {key: default for keys, default, _ in tables(SECTIONS[heading])[table] for key in code(keys)}
    fields = {prefix + field.alias: field for field in kind.model_fields.values()}
    assert fields.keys() & stated.keys()
    for key in fields.keys() & stated.keys():
        assert (stated[key] == "required") == fields[key].is_required(), key
        if stated[key].startswith("`"):
            assert stated[key].strip("`") == json.dumps(fields[key].default).strip('"'), key


def test_the_table_of_answers_has_every_reason_with_its_status():
    admitted, answered = tables(SECTIONS["Answers"])
    assert {code(reason)[0]: int(status) for reason, status, _ in answered} == {
        reason: status for reason, (status, _) in RESPONSES.items()
    } | {
        "preflight": 200,
        "logout": 200,
        "deny_page_shown": 403,
        "sign_in": 302,
        "sign_out": 303,
        "resource_metadata": 200,
        "readiness": 200,
    }
    assert {code(reason)[0] for reason, _ in admitted} == set(Reason) - {*RESPONSES, *ANSWERED}


@pytest.mark.parametrize("row", tables(SECTIONS["Path patterns"])[0], ids=lambda row: row[0])
def test_the_table_of_patterns(row, notes):
    _, (pattern,), matching, others = map(code, row)
    rules = [{"path": pattern, "enforcement-mode": "DISABLED"}]
    client = protect(CONNECTION | {"paths": rules}, pdp=notes)
    assert [path for path in matching + others if client.get(path).status_code == 200] == matching


def test_the_stated_precedence(notes):
    patterns = ["/a/b/c.html", "/a/b/{z}", "/a/{y}/c.html", "/a/{y}/{z}", "/*.html", "/a/b/*", "/a/*", "/*"]
    for number, winner in enumerate(patterns):
        rules = [{"path": pattern, "name": "Notes"} for pattern in sorted(patterns[number:])]
        refused = []
        client = protect(
            CONNECTION | {"paths": rules}, pdp=notes, on_deny=lambda _, made, to=refused: to.append(made.rule)
        )
        client.get("/a/b/c.html")
        assert refused == [winner]


def test_every_json_block_and_placeholder_loads(monkeypatch, caplog):
    monkeypatch.setenv("KEYCLOAK_SECRET", SECRET)
    whole, *fragments = map(json.loads, blocks(CONFIGURATION, "json"))
    claims = {"all": [code(row[0])[0] for row in tables(SECTIONS["Claims from the request"])[0]]}
    fragments.append({"paths": [{"path": "/{id}", "claim-information-point": {"claims": claims}}]})
    for fragment in fragments:
        build([whole, fragment])
    assert caplog.messages == []


def test_the_error_that_is_shown(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    enforcer = {"lazy-load": True, "paths": [{"path": "/a", "methods": [{"method": "DELTE"}]}]}
    save(tmp_path / "keycloak.json", CONNECTION | {"policy-enforcer": enforcer})
    assert [f"{refusal('keycloak.json')}\n"] == blocks(SECTIONS["Files"], "text")


def test_the_refusal_that_is_shown(notes):
    shown = json.loads(*blocks(SECTIONS["Answers"], "text"))
    sent = protect(CONNECTION, pdp=notes).get("/admin", headers=bearer(notes.token("bob"))).json
    assert sent | {"decision_id": shown["decision_id"]} == shown


def test_the_stated_limits_on_a_request(notes):
    stated = {what: limit for what, limit, _ in tables(SECTIONS["Limits"])[0]}
    assert (stated["A path"], stated["A token"]) == ("8,192 characters", "64 KiB")
    assert stated["A body that a claim reads"].startswith("4 MiB")
    claims = {"claim-information-point": {"claims": {"a": "{request.body['/a']}"}}}
    client, bob = protect(CONNECTION | claims, pdp=notes), bearer(notes.token("bob"))

    def statuses(excess):
        return [
            client.get("/notes/".ljust(8192 + excess, "a"), headers=bob).status_code,
            client.get("/notes", headers=bearer("a" * (64 * 1024 + excess))).status_code,
            client.post("/notes", headers=bob, data=b"{}".ljust(4 * 1024 * 1024 + excess)).status_code,
        ]

    assert statuses(0) == [200, 401, 200]
    assert statuses(1) == [414, 431, 413]
