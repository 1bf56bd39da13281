"""Which JSON bodies are refused, and for which attribute."""

import gzip
import json

import pytest

from tests.attributes.sites import JSON, Django, Wsgi
from tests.support.attribute_rules import ALL_BUT_SECRETS, MERGING, ONLY_NAMES, allow, config, deny, rule_list

MERGE_PATCH, JSON_PATCH = "application/merge-patch+json", "application/json-patch+json"
SCIM = "application/scim+json"
PATCH_OP = "urn:ietf:params:scim:api:messages:2.0:PatchOp"
CORE = "urn:ietf:params:scim:schemas:core:2.0:User"
ENTERPRISE = "urn:ietf:params:scim:schemas:extension:enterprise:2.0:User"
ROLE, VERIFIED, NUMBER = "account.role", "account.name.verified", "account.cards.number"
PASSWORD = "account.password"
LIMIT = 4 * 1024 * 1024


@pytest.fixture(scope="module")
def site():
    return Wsgi(config(ALL_BUT_SECRETS, **MERGING))


@pytest.fixture(scope="module")
def strict():
    return Wsgi(config(ONLY_NAMES))


def scim(*operations):
    return {"schemas": [PATCH_OP], "Operations": list(operations)}


def op(kind, path=None, value=..., source=None):
    members = {"op": kind, "path": path, "from": source}
    return {key: each for key, each in members.items() if each is not None} | (
        {} if value is ... else {"value": value}
    )


def test_one_denied_attribute_refuses_the_request_and_an_allowed_body_arrives_whole(framework):
    site = framework(config(ALL_BUT_SECRETS, put="merge"))
    refusal = site.refusal("PUT", document={"title": "x", "role": "secret value"})
    assert refusal == (403, "attribute_denied", "You may not update 'account.role'.")
    for title in ("é", "x" * 70_000):
        body = json.dumps({"title": title}, ensure_ascii=False).encode()
        assert site.denied("PUT", body=body) is None
        assert site.seen[-1].body == body
    # Django under WSGI gives its views no chunked body, and an empty one writes the whole record.
    in_chunks = site.denied("PUT", body=[b'{"title": "' + b"x" * 70_000, b'", "ro', b'le": 1}'])
    assert in_chunks == (NUMBER if framework is Django else ROLE)


@pytest.mark.parametrize(
    ("document", "on_post", "on_put", "on_patch"),
    [
        ({"title": "x", "password": "x"}, None, None, None),
        *(({"role": value}, ROLE, ROLE, ROLE) for value in ("admin", None, [], {})),
        ({"name": {"given": "x"}}, None, VERIFIED, None),
        *(({"name": value}, VERIFIED, VERIFIED, VERIFIED) for value in ("x", None, [], {})),
        ({"cards": [{"label": "x"}]}, None, NUMBER, NUMBER),
        ({"cards": [{"label": "x"}, [{"number": 1}]]}, NUMBER, NUMBER, NUMBER),
        ([{"title": "x"}, {"role": "admin"}], ROLE, ROLE, ROLE),
    ],
    ids=str,
)
def test_json(site, document, on_post, on_put, on_patch):
    assert [site.denied(method, document=document) for method in ("POST", "PUT", "PATCH")] == [
        on_post,
        on_put,
        on_patch,
    ]
    if isinstance(document, dict):
        assert site.denied("PATCH", document=document, media_type=MERGE_PATCH) == on_patch


@pytest.mark.parametrize("body", [b"", b"{}", b"[]", b"null", b'"x"', b'[["role", "admin"]]'])
def test_a_body_that_names_nothing_writes_the_whole_record(site, strict, body):
    assert site.denied("PUT", body=body) in (ROLE, VERIFIED, NUMBER)
    assert strict.denied("POST", body=body) == "account"


@pytest.mark.parametrize("document", [[{"title": "x"}], [op("add", "/title", "x")]], ids=str)
def test_a_merge_patch_that_is_no_object_replaces_the_record(strict, document):
    assert strict.denied("PATCH", document=document, media_type=MERGE_PATCH) == "account"


@pytest.mark.parametrize(
    "key",
    [
        "Role",
        "ROLE",
        "\uff52ole",
        "role ",
        "role.x",
        ".role",
        "role[]",
        "name.verified",
        "NAME[ver\u0131fied]",
        "cards.0.number",
        "cards[-1][number]",
        "cards.+0.number",
        f"{CORE}:role",
    ],
    ids=ascii,
)
def test_no_spelling_gets_round_a_deny_rule(site, key):
    for method in ("POST", "PATCH"):
        assert site.denied(method, document={key: "x"}) == f"account.{key}"


def test_spellings_at_any_depth_and_in_escapes(site):
    assert site.denied("PATCH", document={"Name": {"Verified": True}}) == "account.Name.Verified"
    assert site.denied("PATCH", document={CORE: {"role": "admin"}}) == f"account.{CORE}.role"
    assert site.denied("PATCH", body=rb'{"r\u006fle": "admin"}') == ROLE
    assert site.denied("PATCH", document={"roles": 1, "x": {"role": 1}}) is None


def test_an_allow_rule_admits_only_its_own_spelling(strict):
    assert strict.denied("PATCH", document={"Title": "x"}) == "account.Title"


@pytest.mark.parametrize(
    ("operation", "denied"),
    [
        (op("replace", "/title", "x"), None),
        (op("replace", "/cards/0/label", "x"), None),
        (op("add", "/cards/-", {"label": "x"}), None),
        (op("add", "/cards/-", {"number": 1}), NUMBER),
        (op("replace", "/cards/0", {"label": "x"}), NUMBER),
        (op("add", "/name", {"given": "x"}), VERIFIED),
        (op("remove", "/cards/1"), NUMBER),
        (op("remove", "/role"), ROLE),
        (op("replace", "", {"title": "x"}), NUMBER),
        (op("replace", "/password", "x"), None),
        (op("test", "/password", "guess"), PASSWORD),
        (op("test", "/password/0", "h"), PASSWORD),
        (op("test", "/cards/0", {"label": "work"}), NUMBER),
        (op("test", "/role", "user"), None),
        (op("copy", "/title", source="/password"), PASSWORD),
        (op("copy", "/title", source="/cards"), NUMBER),
        (op("copy", "/title", source="/role"), None),
        (op("copy", "/name", source="/title"), VERIFIED),
        (op("move", "/title", source="/password"), PASSWORD),
        (op("move", "/title", source="/role"), ROLE),
        # Patch libraries pass an index to `int`, which reads all of these.
        *(
            (op("copy", "/title", source=f"/cards/{index}/number"), NUMBER)
            for index in ("-1", "+0", "0_0", "00", "\u0660", "0 ")
        ),
    ],
    ids=ascii,
)
def test_json_patch(site, operation, denied):
    for media_type in (JSON_PATCH, JSON):
        assert site.denied("PATCH", document=[op("add", "/x", 1), operation], media_type=media_type) == denied


def test_a_number_that_a_rule_names_is_a_key():
    rules = rule_list(
        allow("update", "account.limits.daily", "account.limits.2024"), deny("update", "account.limits.2025")
    )
    site = Wsgi(config(rules))
    assert site.denied("PATCH", document=[op("add", "/limits/2024", 1)]) is None
    assert site.denied("PATCH", document=[op("add", "/limits/2025/daily", 1)]) is not None


@pytest.mark.parametrize(
    ("operation", "denied"),
    [
        (op("Replace", "name.given", "x"), None),
        (op("replace", "name", {"given": "x"}), None),
        (op("replace", value={"title": "x", "name": {"given": "x"}}), None),
        (op("replace", value={"name.verified": True}), VERIFIED),
        (op("add", value={CORE: {"role": "admin"}}), ROLE),
        (op("replace", f"{CORE}:role", "admin"), ROLE),
        ({"OP": "add", "Path": "role", "VALUE": "admin"}, ROLE),
        (op("remove", "name"), VERIFIED),
        (op("add", "cards", [{"label": "x"}]), None),
        (op("replace", "cards", [{"label": "x"}]), NUMBER),
        (op("replace", 'cards[label eq "number ]"].label', "x"), None),
        (op("replace", "cards[label gt -1.5e3 or not (label pr)].label", "x"), None),
        (op("replace", 'cards[label eq "work"]', {"label": "x"}), NUMBER),
        (op("remove", 'cards[label eq "work"]'), NUMBER),
        (op("replace", 'cards[label pr and (number sw "4")].label', "x"), NUMBER),
    ],
    ids=str,
)
def test_scim_patch(site, operation, denied):
    for media_type in (SCIM, JSON):
        assert site.denied("PATCH", document=scim(operation), media_type=media_type) == denied


@pytest.mark.parametrize(
    ("operation", "denied"),
    [
        (op("remove", "keys"), None),
        (op("remove", "keys", [{"label": "x"}]), None),
        (op("remove", "keys", [{"2fa": "guess"}]), "account.keys.2fa"),
        (op("remove", 'keys[2fa eq "guess"]'), "account.keys.2fa"),
    ],
    ids=str,
)
def test_scim_cannot_pick_by_a_hidden_value(operation, denied):
    site = Wsgi(config(rule_list(deny("read", "account.keys.2fa"), read=True, write=True)))
    assert site.denied("PATCH", document=scim(operation)) == denied


def test_a_scim_extension():
    manager = f"account.{ENTERPRISE}.manager"
    site = Wsgi(config(rule_list(deny("update", manager), allow("update", f"account.{ENTERPRISE}"))))
    for key, denied in [("manager", manager), ("division", None)]:
        for operation in (
            op("add", f"{ENTERPRISE}:{key}", "x"),
            op("add", ENTERPRISE, {key: "x"}),
            op("add", value={ENTERPRISE: {key: "x"}}),
        ):
            assert site.denied("PATCH", document=scim(operation)) == denied


def test_the_look_of_a_patch_hides_nothing_from_a_handler_that_merges(strict):
    harmless = op("add", "title", "x")
    assert strict.denied("PATCH", document=scim(harmless)) is None
    assert strict.denied("PATCH", document=scim(harmless) | {"role": "admin"}) == ROLE
    assert strict.denied("PATCH", document=scim(harmless) | {"schemas": [PATCH_OP, "x"]}) == "account.schemas"
    assert strict.denied("PATCH", document={"operations": [harmless]}) == "account.operations.op"
    assert strict.denied("PUT", document=scim(harmless)) == "account.schemas"
    assert strict.denied("POST", document=[op("add", "/title", "x")]) == "account.op"


@pytest.mark.parametrize(
    ("document", "cause"),
    [
        ([op("add", "/title", 1), 7], "array of operations"),
        ([op("add", "/title")], "needs a value"),
        ([op("increment", "/role", 1)], "op is add"),
        ([op(["add"], "/role", 1)], "op is add"),
        ([op("add", "role", 1)], "JSON pointer"),
        ([op("copy", "/title")], "JSON pointer"),
        ([op("add", "//role", 1)], "empty step"),
        ([op("add", "/title", 1) | {"Path": "/role"}], "only op, path"),
        (scim(), "list of Operations"),
        (scim(op("add", "title", 1), 7), "is an object"),
        (scim(op("move", "title", 1)), "op is add"),
        (scim(op("remove")), "needs a path"),
        (scim(op("add", "cards[a[b]]", 1)), "malformed"),
        (scim(op("add", 'cards[number=="4"].label', 1)), "malformed"),
        (scim(op("add", ["role"], 1)), "malformed"),
        (scim(op("add", "title", 1) | {"PATH": "role"}), "letter case"),
        (scim(op("add", "title", 1)) | {"operations": [op("add", "role", 1)]}, "letter case"),
    ],
    ids=str,
)
def test_a_malformed_patch(site, document, cause):
    status, reason, detail = site.refusal("PATCH", document=document)
    assert (status, reason) == (400, "bad_request")
    assert cause in detail


def nested(levels):
    return b'{"a":' * levels + b"1" + b"}" * levels


BAD_BODIES = [
    (415, "media type", {"body": b"<role/>", "media_type": "application/xml"}),
    (415, "media type", {"body": b"{}", "media_type": "application/vnd.api+json"}),
    (415, "media type", {"body": b"{}", "media_type": None}),
    (415, "UTF-8", {"body": b'{"+AHI-ole": 1}', "media_type": f"{JSON}; charset=utf-7"}),
    (
        415,
        "Content-Type",
        {"body": b'{"+AHI-ole": 1}', "media_type": f"{JSON}; charset=utf-7; charset=utf-8"},
    ),
    (415, "Content-Type", {"body": b'{"+AHI-ole": 1}', "media_type": f"{JSON}; charset*=utf-8''utf-8"}),
    *(
        (415, "UTF-8", {"body": '{"é": 1}'.encode(name)})
        for name in ("latin-1", "utf-16", "utf-16-be", "utf-32-le")
    ),
    (415, "compressed", {"body": gzip.compress(b"{}"), "headers": {"Content-Encoding": "gzip"}}),
    (400, "line 1, column 12", {"body": b'{"title": 1'}),
    (400, "not valid JSON", {"body": b'{"title": 1}{"role": 1}'}),
    (400, "NaN", {"body": b'{"title": NaN}'}),
    (400, "duplicate key", {"body": rb'{"x": [{"a": 1, "\u0061": 2}]}'}),
    (400, "array of operations", {"body": b'{"role": 1}', "media_type": JSON_PATCH}),
    (400, "64 levels", {"body": nested(65)}),
    (400, "64 steps", {"document": [op("remove", "/a" * 65)]}),
    (400, "256 characters", {"document": {"é" * 257: 1}}),
    (400, "64 levels", {"body": nested(50_000)}),
    (413, "too large", {"body": b'{"title": 1}'.ljust(LIMIT + 1)}),
    (413, "too large", {"body": [b'{"title": 1}'.ljust(LIMIT), b" "]}),
]


@pytest.mark.parametrize(("status", "cause", "request_"), BAD_BODIES)
def test_a_body_that_cannot_be_checked(site, status, cause, request_):
    refusal = site.refusal("PATCH", **request_)
    assert refusal[:2] == (
        status,
        {400: "bad_request", 413: "body_too_large", 415: "unsupported_body"}[status],
    )
    assert cause in refusal[2]


def test_every_framework_refuses_them(framework):
    site = framework(config(ALL_BUT_SECRETS))
    for status, _, request in {each[0]: each for each in reversed(BAD_BODIES)}.values():
        assert site.refusal("PATCH", **request)[0] == status


def test_bodies_at_the_limits_are_checked(site):
    for body in (
        nested(64),
        b'{"title": 1}'.ljust(LIMIT),
        b'\xef\xbb\xbf{"a": 1}',
        b'{"a": 1%s}' % (b"0" * 5000),
        rb'{"\ud800": 1}',
    ):
        assert site.denied("PATCH", body=body, media_type='Application/JSON ;Charset="UTF-8";') is None


def test_a_refusal_stays_short_and_on_one_line(strict, caplog):
    caplog.set_level("INFO", "pep_middleware")
    detail = strict.refusal("PATCH", document={"\n\ud800" + "x" * 9000: 1})[2]
    assert len(detail) < 300
    assert [message.isprintable() for message in caplog.messages] == [True]
