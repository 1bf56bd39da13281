"""Forms, which each framework reads with a parser of its own."""

import httpx
import pytest
from django.test.client import encode_multipart
from werkzeug import test as werkzeug_test

from tests.attributes.sites import Wsgi
from tests.support.attribute_rules import ALL_BUT_SECRETS, CONNECTION, EVERYTHING, ONLY_NAMES, config

FORM, MULTIPART = "application/x-www-form-urlencoded", "multipart/form-data; boundary=b"
RULES = config(ALL_BUT_SECRETS, patch="merge")
TITLE, ROLE = (f'Content-Disposition: form-data; name="{name}"' for name in ("title", "role"))


@pytest.fixture(scope="module")
def site():
    return Wsgi(RULES)


def multipart(*headers, boundary="b"):
    return "".join(f"--{boundary}\r\n{each}\r\n\r\nx\r\n" for each in headers) + f"--{boundary}--\r\n"


@pytest.mark.parametrize(
    ("body", "denied"),
    [
        ("title=a&title=b&name.given=c&cards[0][label]=d", None),
        ("title=a&role=", "account.role"),
        ("role", "account.role"),
        ("title=a;b", None),
        ("title=a;role=admin", "account.role"),
        ("%72ole=admin", "account.role"),
        ("+Role=admin", "account. Role"),
        ("name=x", "account.name.verified"),
        ("name%5Bverified%5D=1", "account.name.verified"),
        ("cards[][number]=1", "account.cards.number"),
        ("cards.0.number=1", "account.cards.number"),
    ],
)
def test_url_encoded(site, body, denied):
    assert site.denied("POST", body=body.encode(), media_type=FORM) == denied


@pytest.mark.parametrize(
    ("body", "denied"),
    [
        ("title=a&name.given=b&tags[0]=c&[0]title=d", None),
        *(
            (f"{name}=x", "account.cards.number")
            for name in (
                "cards[0]label",
                "cards[0][label]",
                "cards[][label]",
                "cards.0.label",
                "[0]cards[1]a",
            )
        ),
    ],
)
def test_an_update_replaces_the_array_that_it_indexes(site, body, denied):
    if body.startswith("["):  # Alone at the start, it would look like JSON.
        body = f"title=a&{body}"
    assert site.denied("PATCH", body=body.encode(), media_type=FORM) == denied


@pytest.mark.parametrize("method", ["PUT", "POST"])
def test_any_other_update_replaces_the_record(method):
    form = {"body": b"title=a", "media_type": FORM}
    status, _, detail = Wsgi(config(ALL_BUT_SECRETS, operations={"POST": "update"})).refusal(method, **form)
    assert (status, "fields that it omits; use PATCH" in detail) == (403, True)
    assert Wsgi(config(EVERYTHING, operations={"POST": "update"})).denied(method, **form) is None


@pytest.mark.parametrize("file_name", ["name=Bob.png", "my name*.png", "a; name=role"])
def test_a_file_name_is_only_text(framework, file_name):
    site, body = framework(RULES), multipart(f'{TITLE}; filename="{file_name}"')
    assert site.denied("POST", body=body.encode(), media_type=MULTIPART) is None
    assert site.seen[-1].fields == {"title"}


def test_a_form_under_allow_rules():
    site = Wsgi(config(ONLY_NAMES))
    assert site.denied("POST", body=b"name[given]=a&cards[0][label]=b", media_type=FORM) is None
    assert site.denied("POST", body=b"title=a&csrf=b", media_type=FORM) == "account.csrf"
    assert site.denied("POST", body=b"&", media_type=FORM) == "account"


def test_the_app_still_gets_the_fields_and_files(framework):
    site = framework(RULES)
    assert site.denied("POST", body=b"title=a", media_type=FORM) is None
    assert site.seen[-1].fields == {"title"}
    for file, denied in [("role", "account.role"), ("photo", None)]:
        sent = httpx.Request("POST", "/", data={"tïtle": "a"}, files={file: ('a;"é".png', b"\r\n--\xff")})
        assert site.denied("POST", body=sent.read(), media_type=sent.headers["Content-Type"]) == denied
    assert site.seen[-1].fields == {"tïtle", "photo"}
    smuggled = multipart(f"{TITLE}\r\n{ROLE}").encode()
    assert site.refusal("POST", body=smuggled, media_type=MULTIPART)[:2] == (400, "bad_request")


@pytest.mark.parametrize("name", ["title", "role"])
def test_multipart_as_clients_write_it(site, name):
    file_names = "filename=a.txt; filename*=utf-8''a.txt"
    dotnet = f"Content-Type: text/plain\r\ncontent-disposition: form-data; name={name}; {file_names}"
    java = "Content-Type: text/plain; charset=ISO-8859-1\r\nContent-Transfer-Encoding: 8bit"
    for body, media_type in [
        (multipart(f'Content-Disposition: form-data; name="{name}"\r\n{java}').encode(), MULTIPART),
        (encode_multipart("b", {name: "x"}), MULTIPART),
        (werkzeug_test.encode_multipart({name: "x"}, "b")[1], MULTIPART),
        (
            multipart(dotnet, boundary="=_a b").encode(),
            'multipart/form-data; charset=UTF-8; boundary="=_a b"',
        ),
        (
            multipart(rf'Content-Disposition: form-data; name="{name}"; filename="C:\a \"b\".txt"').encode(),
            MULTIPART,
        ),
    ]:
        assert site.denied("POST", body=body, media_type=media_type) == (
            None if name == "title" else "account.role"
        )


TWO_READINGS = {
    "two dispositions": (multipart(f"{TITLE}\r\n{ROLE}"), MULTIPART),
    "two names": (multipart(f'{ROLE}; name="title"'), MULTIPART),
    "an extended name": (multipart(f"{ROLE}; name*=utf-8''title"), MULTIPART),
    "a continued name": (multipart(f"{ROLE}; name*0=x"), MULTIPART),
    "a name in a file name": (multipart(f'{TITLE}; filename="\\\\"; name="role"'), MULTIPART),
    "a name after a file name": (multipart(f'{TITLE}; filename="a"; name="role"'), MULTIPART),
    "a folded header": (multipart(f"{TITLE}\r\nX: y\r\n {ROLE}"), MULTIPART),
    "bare line feeds": (multipart(f"{TITLE}\n\n\r\n{ROLE}"), MULTIPART),
    "a boundary within a line": (f"--b\r\n{TITLE}\r\n\r\nx" + multipart(ROLE), MULTIPART),
    "a longer boundary": (multipart(f"{TITLE}\r\n\r\nx\r\n--bb\r\n{ROLE}"), MULTIPART),
    "a preamble": (f"{ROLE}\r\n\r\nx\r\n" + multipart(TITLE), MULTIPART),
    "an epilogue": (multipart(TITLE) + multipart(ROLE), MULTIPART),
    "two boundaries": (
        multipart(ROLE, boundary="a") + multipart(TITLE),
        "multipart/form-data; boundary=a; boundary*=utf-8''b",
    ),
    "a padded name": (multipart(TITLE.replace("title", "title\xa0")), MULTIPART),
    "base64": (multipart(f"{TITLE}\r\nContent-Transfer-Encoding: base64"), MULTIPART),
    "a part's charset": (
        multipart(f"{TITLE}\r\nContent-Type: text/plain; charset=iso-8859-1\r\n\r\né"),
        MULTIPART,
    ),
    "no boundary": (multipart(ROLE), "multipart/form-data"),
    "no end": (multipart(TITLE, ROLE)[:-9], MULTIPART),
    "JSON": ('  {"role": "admin", "x": "&title="}', FORM),
    "JSON in UTF-16": ('{"role": "admin"}'.encode("utf-16-le").decode(), FORM),
    "JSON after a mark": ('\ufeff{"role": "admin"}', FORM),
    "another charset": ("r%F4le=admin", FORM),
}


@pytest.mark.parametrize("name", TWO_READINGS)
def test_a_form_that_parsers_may_read_differently_is_refused(site, name):
    body, media_type = TWO_READINGS[name]
    assert site.refusal("POST", body=body.encode(), media_type=media_type)[0] in (400, 415)


@pytest.mark.parametrize(
    ("body", "status"), [("tenant=a&note=b;tenant=c", 400), ("tenant=a;b", 400), ("tenant=a&note=b;c", 200)]
)
def test_a_semicolon_cannot_give_the_app_another_parameter_than_the_policy(authority, body, status):
    claims = {"claim-information-point": {"claims": {"tenant": "{request.parameter['tenant']}"}}}
    path = {"name": "Accounts", "path": "/*", "methods": [{"method": "POST", "scopes": ["view"]}], **claims}
    site = authority.protect(Wsgi, CONNECTION | {"paths": [path]})
    assert (
        site.send("POST", token=authority.token("alice"), body=body.encode(), media_type=FORM).status
        == status
    )


def test_the_limit_on_parts(site):
    assert site.denied("POST", body=multipart(*[TITLE] * 1000).encode(), media_type=MULTIPART) is None
    assert site.refusal("POST", body=multipart(*[TITLE] * 1001).encode(), media_type=MULTIPART)[0] == 413
