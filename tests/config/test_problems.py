"""A bad config: every problem at once, each with its location and the way out."""

import copy
import pickle

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pep_middleware import ConfigError, asgi
from tests.support.configs import CONNECTION, NOTES, assert_guards_notes, build, problems, refusal, save


def rule(**keys):
    return {"paths": [{"path": "/a", **keys}]}


def method(**keys):
    return rule(methods=[{"method": "GET", **keys}])


def claim(value):
    return {"claim-information-point": {"claims": {"a": value}}}


def service(**keys):
    return {"claim-information-point": {"http": {"url": "http://127.0.0.1/claims", **keys}}}


@pytest.mark.parametrize(
    ("change", "location", "nearest"),
    [
        ({"enforcment-mode": "ENFORCING"}, "enforcment-mode", "enforcement-mode"),
        ({"enforcementMode": "ENFORCING"}, "enforcementMode", "enforcement-mode"),
        ({"lazy_load_paths": True}, "lazy_load_paths", "lazy-load-paths"),
        ({"Paths": []}, "Paths", "paths"),
        ({"policy-enforcers": {}}, "policy-enforcers", "policy-enforcer"),
        ({"policy-enforcer": {}, "trustore": "a"}, "trustore", "truststore"),
        ({"policy-enforcer": {}, "bearer_only": True}, "bearer_only", "bearer-only"),
        ({"policy-enforcer": {"path": []}}, "policy-enforcer.path", "paths"),
        ({"credentials": {"secrets": "a"}}, "credentials.secrets", "secret"),
        ({"path-cache": {"max-entrys": 1}}, "path-cache.max-entrys", "max-entries"),
        ({"decision-cache": {"life-span": 1}}, "decision-cache.life-span", "lifespan"),
        ({"token-sources": [{"cookies": "a"}]}, "token-sources[0].cookies", "cookie"),
        (rule(method=[]), "paths[0].method", "methods"),
        (rule(method=None), "paths[0].method", "methods"),
        (method(scope=["view"]), "paths[0].methods[0].scope", "scopes"),
        ({"claim-information-point": {"claim": {}}}, "claim-information-point.claim", "claims"),
        (
            rule(**{"claim-information-point": {"https": {}}}),
            "paths[0].claim-information-point.https",
            "http",
        ),
        (service(header={}), "claim-information-point.http.header", "headers"),
        ({"enforcement-mode": "ENFORCED"}, "enforcement-mode", "ENFORCING"),
        (rule(**{"enforcement-mode": "disable"}), "paths[0].enforcement-mode", "DISABLED"),
        (method(method="DELTE"), "paths[0].methods[0].method", "DELETE"),
        (claim("{request.headers['a']}"), "claim-information-point.claims.a", "request.header"),
    ],
)
def test_a_typo_gets_its_location_and_the_nearest_name(change, location, nearest):
    (problem,) = problems(CONNECTION | change)
    assert problem.startswith(f"{location}: ")
    assert problem.partition("the nearest is ")[2].strip("'{}") == nearest


@pytest.mark.parametrize(
    ("change", "location", "words"),
    [
        ({"realm": ""}, "realm", "empty"),
        ({"realm": ["notes"]}, "realm", "text"),
        ({"resource": "a\nb"}, "resource", "control character"),
        ({"auth-server-url": "localhost:8080"}, "auth-server-url", "http://"),
        ({"auth-server-url": "ftp://127.0.0.1"}, "auth-server-url", "http://"),
        ({"auth-server-url": "http://127.0.0.1:99999"}, "auth-server-url", "URL"),
        ({"auth-server-url": "http://127.0.0.1/realms/notes"}, "auth-server-url", "before /realms/"),
        ({"auth-server-url": "http://127.0.0.1?a"}, "auth-server-url", "query"),
        ({"proxy-url": "127.0.0.1:3128"}, "proxy-url", "http://"),
        ({"connection-pool-size": 0}, "connection-pool-size", "1"),
        ({"socket-timeout-millis": "5s"}, "socket-timeout-millis", "whole number"),
        ({"socket-timeout-millis": True}, "socket-timeout-millis", "whole number"),
        ({"socket-timeout-millis": float("inf")}, "socket-timeout-millis", "number"),
        ({"path-cache": {"lifespan": -2}}, "path-cache.lifespan", "-1"),
        ({"path-cache": {"lifespan": 1.5}}, "path-cache.lifespan", "whole number"),
        ({"path-cache": True}, "path-cache", "object"),
        ({"decision-cache": {"lifespan": -1}}, "decision-cache.lifespan", "0"),
        ({"lazy-load-paths": "perhaps"}, "lazy-load-paths", "true or false"),
        ({"user-managed-access": {"enabled": False}}, "user-managed-access", "{}"),
        ({"on-deny-redirect-to": "denied.html"}, "on-deny-redirect-to", "slash"),
        ({"on-deny-redirect-to": "/a\r\nSet-Cookie: a"}, "on-deny-redirect-to", "control character"),
        ({"cors-allowed-headers": "a\r\nb"}, "cors-allowed-headers", "control character"),
        ({"realm-public-key": "not a key"}, "realm-public-key", "public key"),
        ({"token-sources": [{}]}, "token-sources[0]", "exactly one"),
        ({"token-sources": [{"cookie": "a b"}]}, "token-sources[0].cookie", "letters"),
        ({"policy-enforcer": []}, "policy-enforcer", "object"),
        ({"paths": {"path": "/a"}}, "paths", "list"),
        ({"paths": ["/a"]}, "paths[0]", "object"),
        (rule(path="admin"), "paths[0].path", "slash"),
        (rule(path="/a/*/b"), "paths[0].path", "'*'"),
        (rule(path="/a/**"), "paths[0].path", "'*'"),
        (rule(path="/a/{id"), "paths[0].path", "brace"),
        (rule(path="/a/<int:id>"), "paths[0].path", "{name}"),
        (rule(path="/a/{rest:path}"), "paths[0].path", "/*"),
        (rule(path="/{a}/{a}"), "paths[0].path", "twice"),
        (rule(path="/a?b=c"), "paths[0].path", "query"),
        (rule(path="/a/../b"), "paths[0].path", "'..'"),
        (rule(methods=["GET"]), "paths[0].methods[0]", "object"),
        (method(method="*"), "paths[0].methods[0].method", "each method"),
        (method(method="GET, POST"), "paths[0].methods[0].method", "HTTP method"),
        (method(scopes=[""]), "paths[0].methods[0].scopes[0]", "empty"),
        (method(**{"enforcement-mode": "PERMISSIVE"}), "paths[0].methods[0].enforcement-mode", "DISABLED"),
        (
            rule(methods=[{"method": "GET"}, {"method": "get", "scopes": ["a"]}]),
            "paths[0].methods[1]",
            "twice",
        ),
        ({"paths": [{"path": "/a", "name": "A"}, {"path": "/a", "name": "B"}]}, "paths[1].name", "paths[0]"),
        (claim("{request.header}"), "claim-information-point.claims.a", "needs a name"),
        (claim("{request.method"), "claim-information-point.claims.a", "character 1"),
        (claim("{request.body['a']}"), "claim-information-point.claims.a", "slash"),
        (rule(**claim("{request.pathParameter['id']}")), "paths[0].claim-information-point.claims.a", "'id'"),
        (service(url="http://127.0.0.1/{request.uri}"), "claim-information-point.http.url", "placeholders"),
        (service(method="PUT"), "claim-information-point.http.method", "GET, POST"),
    ],
)
def test_a_bad_value_gets_its_location_and_its_cause(change, location, words):
    (problem,) = problems(CONNECTION | change)
    assert problem.startswith(f"{location}: ")
    assert words in problem.removeprefix(location)


def test_every_problem_comes_at_once(tmp_path, monkeypatch):
    monkeypatch.delenv("PEP_UNSET", raising=False)
    document = {
        "auth-server-url": "nowhere",
        "resource": "${env.PEP_UNSET}",
        "credentials": {},
        "truststore": "absent.pem",
        "cors-max-age": "long",
        "realm-public-key": "no",
        "policy-enforcer": {
            "enforcement-mode": "STRICT",
            "lazy": True,
            "paths": [
                {"path": "a", "nme": "A", "claim-information-point": {"claim": {}}},
                {"path": "/b", "methods": [{"method": "PSOT"}, {"scopes": ["a"]}]},
            ],
        },
    }
    name = save(tmp_path / "keycloak.json", document)
    error = refusal(name)
    inner = [
        "enforcement-mode",
        "lazy",
        "paths[0].path",
        "paths[0].nme",
        "paths[0].claim-information-point.claim",
    ]
    inner += ["paths[1].methods[0].method", "paths[1].methods[1].method"]
    expected = ["realm", *(set(document) - {"policy-enforcer"}), *(f"policy-enforcer.{key}" for key in inner)]
    located = sorted(problem.split(": ")[:2] for problem in error.problems)
    assert located == sorted([name, location] for location in expected)
    assert str(error).splitlines() == ["14 problems:", *(f"  {problem}" for problem in error.problems)]


def test_a_broken_file_does_not_hide_the_problems_of_another(tmp_path):
    (tmp_path / "first.json").write_text("{")
    (tmp_path / "second.json").write_text('{"lazy": true')
    found = problems([tmp_path / name for name in ("first.json", "second.json", "third.json")])
    assert [problem.partition(": ")[0] for problem in found] == [
        str(tmp_path / name) for name in ("first.json", "second.json", "third.json")
    ]


def test_a_bad_keyword_names_the_nearest():
    assert problems(CONNECTION, on_denied=print) == ["unknown keyword 'on_denied'; the nearest is 'on_deny'"]


@pytest.mark.parametrize(
    "keywords",
    [
        {"on_deny": "/denied"},
        {"token_source": "cookie"},
        {"pdp": "realm.json"},
        {"http_client": "client"},
        {"claim_providers": [print]},
        {"claim_providers": {"http": print}},
    ],
    ids=str,
)
def test_a_keyword_of_the_wrong_kind_is_a_config_error(keywords):
    (problem,) = problems(CONNECTION, **keywords)
    assert problem.startswith(*keywords)


def test_a_custom_provider_is_a_valid_name_and_its_block_is_unchecked():
    config = CONNECTION | {"claim-information-point": {"billing": {"anything": ["{at all"]}}}
    build(config, claim_providers={"billing": print})
    (problem,) = problems(config, claim_providers={"biling": print})
    assert problem == "claim-information-point.billing: unknown claim provider; the nearest is 'biling'"


def test_the_apps_own_key_is_a_warning_only_beside_policy_enforcer(notes, caplog):
    own = {"feature-flags": {"dark": True}}
    assert_guards_notes(CONNECTION | own | {"policy-enforcer": {"paths": [NOTES]}}, notes)
    assert [(record.levelname, record.message.partition(":")[0]) for record in caplog.records] == [
        ("WARNING", "feature-flags")
    ]
    assert problems(CONNECTION | own)[0].startswith("feature-flags: unknown key")
    assert problems(CONNECTION | {"policy-enforcer": own})[0].startswith(
        "policy-enforcer.feature-flags: unknown"
    )


@pytest.mark.parametrize(
    ("change", "location"),
    [
        ({"enforcement-mode": "DISABLED"}, "enforcement-mode"),
        ({"lazy-load-paths": True} | rule(path="/*", **{"enforcement-mode": "DISABLED"}), "lazy-load-paths"),
        (rule(methods=NOTES["methods"][:1], **{"enforcement-mode": "DISABLED"}), "paths[0].methods[0]"),
        ({"claim-information-point": {"claims": {"kc.a": "b"}}}, "claim-information-point.claims.kc.a"),
    ],
)
def test_a_setting_that_protects_less_than_it_seems_to_is_a_warning(change, location, caplog):
    build(CONNECTION | change)
    (record,) = caplog.records
    assert (record.name, record.levelname) == ("pep_middleware", "WARNING")
    assert record.message.startswith(f"{location}: ")


def test_asgi_also_logs_the_error_because_servers_hide_it_at_start_up(caplog):
    with pytest.raises(ConfigError) as caught:
        asgi.PolicyEnforcerMiddleware(None, config=CONNECTION | {"realm": ""})
    assert caplog.messages == [str(caught.value)]


def test_the_error_can_cross_a_process_boundary():
    error = refusal({})
    assert pickle.loads(pickle.dumps(error)).problems == error.problems


FULL = CONNECTION | {
    "issuer": ["http://127.0.0.1/realms/notes"],
    "proxy-url": "http://127.0.0.1:3128",
    "cors-allowed-methods": "GET",
    "realm-public-key": None,
    "policy-enforcer": {
        "user-managed-access": {},
        "on-deny-redirect-to": "/denied",
        "path-cache": {"lifespan": 1},
        "token-sources": [{"cookie": "a"}],
        "paths": [NOTES | claim("{request.method}"), NOTES | {"enforcement-mode": "ENFORCING"}],
        **service(method="GET", headers={"a": "b"}, parameters={"a": ["b"]}, claims={"a": "/a"}),
    },
}


def locations(value, steps=()):
    members = (
        value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
    )
    for step, member in members:
        yield (*steps, step)
        yield from locations(member, (*steps, step))


FRAGMENTS = [
    "",
    "/",
    "//",
    "http://",
    "[",
    "]",
    "{",
    "}",
    "*",
    "a",
    ":",
    "@",
    "%",
    "\0",
    "\ud800",
    "é",
    "xn--",
    ".",
]
TEXTS = st.lists(st.sampled_from(FRAGMENTS), max_size=4).map("".join)
SCALARS = st.none() | st.booleans() | st.integers() | st.floats() | TEXTS
VALUES = SCALARS | st.lists(SCALARS, max_size=2) | st.dictionaries(TEXTS, SCALARS, max_size=2)


@settings(derandomize=True, deadline=None, database=None, max_examples=200)
@given(st.sampled_from(list(locations(FULL))), VALUES)
def test_any_value_anywhere_loads_or_is_a_located_config_error(steps, value):
    config = holder = copy.deepcopy(FULL)
    for step in steps[:-1]:
        holder = holder[step]
    holder[steps[-1]] = value
    try:
        build(config)
    except ConfigError as error:
        found = error.problems
    else:
        found = ()
    assert [problem for problem in found if not problem.startswith(steps[0]) or "\n" in problem] == []


def test_the_config_that_the_property_test_spoils_is_valid(caplog):
    build(FULL)
    assert caplog.messages == []


def test_a_path_copied_with_its_percent_escapes_does_not_load_in_silence(caplog):
    """Rules match the decoded path, so this one would leave `/my files` to a looser rule."""
    try:
        build(CONNECTION | rule(path="/my%20files/*"))
    except ConfigError as error:
        said = error.problems
    else:
        said = caplog.messages
    assert [line.partition(": ")[0] for line in said] == ["paths[0].path"]
