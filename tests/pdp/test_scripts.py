import json
import sys
import zipfile

import pytest

from pep_middleware.config.errors import ConfigError
from pep_middleware.pdp import PDPError, ReferencePDP
from pep_middleware.pdp._policies import javascript
from tests.pdp.shop import SCRIPTS, guarded_by, shop_realm
from tests.support.realms import policy


def inline(code, logic="POSITIVE"):
    return ReferencePDP(guarded_by(policy("P", "js", logic, code=code)))


def realm_for(script, privileged):
    realm = guarded_by(policy("P", f"script-{script}.js"))
    alice, ops = realm["users"][0], realm["groups"][0]["subGroups"][0]
    if privileged:
        alice |= {"clientRoles": {"api": ["operator"]}, "groups": ["/staff/ops"]}
        ops["realmRoles"] = ["editor"]
    else:
        alice |= {"realmRoles": [], "email": "alice@example.com"}
    return realm


# With the two tests after it, one script for each example in section 5.3.2 of Keycloak's guide.
@pytest.mark.parametrize("privileged", [True, False])
@pytest.mark.parametrize(
    "script",
    [
        "email-domain",
        "token-realm-role",
        "token-client-role",
        "user-realm-role",
        "user-client-role",
        "group-role",
        "group-member",
        "admin-or-domain",
    ],
)
def test_the_guides_checks(script, privileged):
    pdp = ReferencePDP(realm_for(script, privileged), scripts=SCRIPTS)
    assert pdp.evaluate("alice", "Admin").granted is privileged


def test_the_guides_check_of_the_address():
    assert ReferencePDP(realm_for("from-loopback", False), scripts=SCRIPTS).evaluate("alice", "Admin").granted


def test_the_guides_claims_for_the_resource_server():
    pdp = ReferencePDP(realm_for("adds-claims", False), scripts=SCRIPTS)
    album, admin = pdp.evaluate("bob", "Album", "Admin", claims={"region": "south"}).permissions
    assert admin.claims == {"region": ("south", "north"), "tier": ("gold", "silver")}
    assert album.claims == {"region": ("south",)}


@pytest.mark.parametrize(
    ("code", "granted"),
    [
        ("const a = 1;", False),
        ("$evaluation.grant(); $evaluation.deny();", False),
        ("$evaluation.grant(); $evaluation.denyIfNoEffect();", True),
        ("// $evaluation.grant();", False),
        ("if (false)\n$evaluation.grant();", False),
        ("if (!$evaluation.context.attributes.exists('constructor')) $evaluation.grant()", True),
        ("if ($evaluation.permission.resource.attributes.level[0] == 'high') $evaluation.grant()", True),
        ("if ($evaluation.realm.getUserGroups('bob@example.org').size() == 1) $evaluation.grant()", True),
        ("try { $evaluation.realm.getUserGroups('alice') } catch (e) { $evaluation.grant() }", False),
        ("if (globalThis.std || globalThis.os || globalThis.require) $evaluation.grant()", False),
        ("if (globalThis.seen) $evaluation.grant(); globalThis.seen = true", False),
    ],
)  # fmt: skip
def test_inline_code(code, granted):
    pdp = inline(code)
    assert [pdp.evaluate("bob", "Admin").granted for _ in range(2)] == [granted, granted]


@pytest.mark.parametrize("logic", ["POSITIVE", "NEGATIVE"])
@pytest.mark.parametrize(
    ("code", "cause"),
    [
        ("while (true) {}", "longer than the limit"),
        ("for (;;) try { for (;;) {} } catch (e) {}", "longer than the limit"),
        ("/^(a+)+$/.test('a'.repeat(60) + 'b')", "longer than the limit"),
        ("for (;;) $evaluation.realm.isUserInRealmRole('u' + Math.random(), 'r')", "longer than the limit"),
        ("var a = []; for (;;) a.push(new ArrayBuffer(1 << 24))", "out of memory"),
        ("(function f() { f() })()", "stack"),
        ("throw new Error('no entry')", "no entry"),
        ("throw null", "null"),
        ("if (", "SyntaxError"),
        ("Java.type('java.util.Date')", "Java is not defined"),
        ("$evaluation.realm.getUserGroups('zed')", "there is no user 'zed'"),
    ],
)
def test_a_script_that_loops_or_throws_is_an_error(monkeypatch, code, cause, logic):
    if "limit" in cause:
        monkeypatch.setattr(javascript, "TIME_LIMIT_SECONDS", 0.05)
    with pytest.raises(PDPError, match=cause):
        inline(f"$evaluation.grant(); {code}", logic).evaluate("bob", "Admin")


def test_only_the_stock_script_runs_without_the_engine(monkeypatch):
    monkeypatch.setitem(sys.modules, "quickjs", None)
    realm = shop_realm()
    realm["clients"][1]["authorizationSettings"] = {
        "resources": [{"name": "Default Resource", "type": "urn:any", "uris": ["/*"]}],
        "policies": [
            policy("Default Policy", "js", code="// grants to all\n$evaluation.grant();\n"),
            policy("Default", "resource", defaultResourceType="urn:any", applyPolicies=["Default Policy"]),
        ],
    }
    assert ReferencePDP(realm).evaluate("carol").granted
    with pytest.raises(PDPError, match="javascript extra: pip install quickjs-ng"):
        inline("$evaluation.deny();", "NEGATIVE").evaluate("bob", "Admin")


def write_jar(path, manifest):
    with zipfile.ZipFile(path, "w") as jar:
        jar.writestr("META-INF/keycloak-scripts.json", json.dumps(manifest))
        jar.writestr("rules/x.js", "\ufeffif (true) $evaluation.grant();")
    return path


def test_scripts_come_from_a_provider_jar(tmp_path):
    jar = write_jar(tmp_path / "p.jar", {"policies": [{"name": "X", "fileName": "rules/x.js"}]})
    pdp = ReferencePDP(guarded_by(policy("P", "script-rules/x.js")), scripts=[SCRIPTS, jar])
    assert pdp.evaluate("bob", "Admin").granted


def test_a_bad_source_of_scripts_is_named(tmp_path):
    (tmp_path / "notes.txt").write_text("text")
    for place, fault in (
        (tmp_path / "missing", "cannot be read"),
        (tmp_path / "notes.txt", "is not a folder, a .js file or a jar"),
        (write_jar(tmp_path / "a.jar", {"policies": [{"fileName": "y.js"}]}), "holds no y.js"),
        (write_jar(tmp_path / "b.jar", {"policies": [7]}), "must be like"),
    ):
        with pytest.raises(ConfigError, match=f"{place.name}: .*{fault}"):
            ReferencePDP(shop_realm(), scripts=place)
