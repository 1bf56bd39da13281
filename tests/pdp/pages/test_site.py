"""What holds for every page of `pep-middleware serve`."""

import base64
import hashlib
import json

import httpx
import pytest

from pep_middleware.pdp import ReferencePDP
from pep_middleware.pdp._http_server import make_application
from pep_middleware.pdp.internal import backend_of
from tests.pdp.pages.browser import Forms
from tests.pdp.pages.console import Console, Page
from tests.pdp.shop import settings_of, shop_realm
from tests.support.realms import policy, resource, user

PAGES = ("evaluate", "grid", "settings", "resource-types", "resource-types/edit")
POSTS = {
    "settings": {"settings": json.dumps({"resources": [resource("New")]})},
    "resource-types/edit": {"do": "save", "name": "New", "patterns": "/*", "actions": "a"},
}
HOSTILE = "\"'></textarea></title><marquee onstart=x>{{7*7}}&amp;#?%"


@pytest.mark.parametrize(
    ("host", "status"),
    [
        *((host, 200) for host in ("localhost", "LOCALHOST:8080", "127.0.0.1:1", "[::1]:80", "pdp.test:9")),
        *((host, 421) for host in ("evil.test", "localhost.evil.test", "localhost:80@evil.test", "")),
    ],
)
def test_a_foreign_host_gets_neither_pages_nor_endpoints(host, status):
    application = make_application({"shop": ReferencePDP(shop_realm(), url="http://pdp.test")}, print)
    with httpx.Client(transport=httpx.WSGITransport(application), base_url="http://localhost") as http:
        for path in (
            "/",
            "/realms/shop/console/settings.json",
            "/realms/shop/.well-known/uma2-configuration",
        ):
            assert http.get(path, headers={"Host": host}).status_code == status


@pytest.mark.parametrize("name", POSTS)
def test_only_our_own_form_in_the_same_browser_can_post(name):
    console = Console()
    form, typed = console.open(name).response, POSTS[name]
    cookies, console.cookies = console.cookies, {}
    strangers_token = Forms(console.open(name).response).found[-1][1]["form-token"]
    console.cookies = {}
    refused = [console.submit(form, **typed)]
    console.cookies = cookies
    refused += [console.submit(form, **typed, **{"form-token": t}) for t in ("", "é", strangers_token)]
    for header in (
        {"Origin": "http://evil.test"},
        {"Origin": "http://localhost:3000"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "same-site"},
    ):
        refused.append(console.submit(form, headers=header, **typed))
    assert {answer.status_code for answer in refused} == {403}
    assert backend_of(console.pdp).state.is_as_loaded()
    ours = {"Origin": "http://localhost:8080", "Sec-Fetch-Site": "same-origin"}
    assert console.submit(form, headers=ours, **typed).status_code == 303


@pytest.mark.parametrize("name", [*PAGES, "settings.json"])
def test_another_site_can_neither_frame_nor_read_a_page(name):
    answer = Console().send("GET", f"/console/{name}", {"Origin": "http://evil.test"})
    assert (answer.status_code, answer.headers["Cache-Control"]) == (200, "no-store")
    assert "Access-Control-Allow-Origin" not in answer.headers
    if name in PAGES:
        digest = base64.b64encode(hashlib.sha256(Page(answer).root.find(".//style").text.encode()).digest())
        allowed = answer.headers["Content-Security-Policy"]
        assert allowed.startswith(f"default-src 'none'; style-src 'sha256-{digest.decode()}';")
        assert "frame-ancestors 'none'" in allowed


@pytest.mark.parametrize("name", [HOSTILE, "half \ud800"], ids=["markup", "surrogate"])
def test_hostile_names_stay_text(name):
    realm = shop_realm()
    realm["users"].insert(0, user(name, id="them", realmRoles=[name]))
    realm["roles"]["realm"].append({"name": name, "id": "theirs"})
    realm["clients"][1]["clientId"] = name
    realm["roles"]["client"], realm["users"][1:] = {}, [user("bob", realmRoles=[name])]
    settings = settings_of(realm)
    settings["resources"] = [resource(name, name), resource("Theirs", owner={"id": "them"})]
    settings["policies"] = [
        policy(name, "role", roles=[{"id": "theirs"}]),
        policy(f"{name}!", "resource", resources=[name], applyPolicies=[name]),
    ]
    realm["am"] = {
        "resourcetypes": [{"name": "T", "description": name, "patterns": ["/"], "actions": {name: True}}]
    }
    console = Console(realm)
    listing = console.open("resource-types")
    pages = [listing, console.follow(listing, listing.link("T")), *map(console.open, PAGES[:3])]
    pages.append(console.open("evaluate", user="bob"))
    assert {page.status for page in pages} == {200}
    for page in pages:
        assert name.encode(errors="replace").decode() in page.text
        assert page.root.find(".//marquee") is None


def test_what_was_typed_stays_text():
    console = Console()
    fields = ("user", "role", "scope", "context", "resource", "scopes", "find", "users", "url", "client")
    pages = [console.open(name, **dict.fromkeys(fields, HOSTILE)) for name in (*PAGES[:2], PAGES[3])]
    pages.append(console.open("grid", server=HOSTILE))
    pages += [console.post(console.open(name), **dict.fromkeys(POSTS[name], HOSTILE)) for name in POSTS]
    for page in pages:
        assert "&lt;marquee" in page.response.text
        assert page.root.find(".//marquee") is None


@pytest.mark.parametrize("prefix", ["", "/auth"])
def test_links_forms_and_redirects_keep_the_prefix_and_the_realm(prefix):
    console = Console(shop_realm("a b"))
    base = f"{prefix}/realms/a%20b/"
    start = Page(console.get(f"http://localhost:8080{prefix}/"))
    assert start.link("Evaluate") == f"{base}console/evaluate"
    for name in PAGES:
        page = console.follow(start, f"{base}console/{name}")
        addresses = {e.get("href") or e.get("action") for tag in ("a", "form") for e in page.root.iter(tag)}
        assert {each for each in addresses if not each.startswith(base)} == {"#main", f"{prefix}/"}
        if name in POSTS:
            assert console.submit(page.response, **POSTS[name]).headers["Location"].startswith(base)


def test_the_menu_marks_the_page_and_an_empty_realm_says_what_it_lacks():
    console = Console({"realm": "empty"})
    for name, label in zip(PAGES, ("Evaluate", "Grid", "Settings", *["Resource types"] * 2), strict=True):
        page = console.open(name)
        assert [link.text for link in page.root.iterfind(".//a[@aria-current]")] == [label]
        assert ("has no resource server" in page.text) == (label != "Resource types")
    assert console.open("settings.json").status == 404
    missing = Page(console.get("http://localhost/realms/other/console/grid"))
    assert (missing.status, "no realm of that name" in missing.text) == (404, True)
