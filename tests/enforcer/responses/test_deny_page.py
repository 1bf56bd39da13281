import logging
import re
from urllib.parse import parse_qs, urlsplit

import pytest

from pep_middleware import ConfigError
from tests.support.docs import CONFIGURATION, blocks
from tests.support.fake_keycloak import public, rule
from tests.support.sites import Wsgi

BROWSER = {"Accept": "text/html"}
ID = "5f0c2a9e41d7b386"


def config(server, target="/denied", *more, **keys):
    server.add("Secret album", scopes=["view"], to=["alice"])
    return server.config(
        rule("/album", "Secret album"), *more, on_deny_redirect_to=target, **{"deny_page": True} | keys
    )


def heading(answer):
    assert (answer.status, answer.headers["Content-Type"]) == (403, "text/html; charset=utf-8")
    return re.search("<h1>(.*)</h1>", answer.body.decode())[1]


def test_a_refusal_leads_to_a_page_whose_reference_finds_it_in_the_log(server, framework, caplog):
    caplog.set_level(logging.INFO, "pep_middleware")
    site, bob = framework(config(server), server), server.token("bob")
    refusal = site.get("/album", bob, headers=BROWSER)
    page = site.get(refusal.headers["Location"], bob, headers=BROWSER)

    (record,) = [each for each in caplog.records if each.name == "pep_middleware"]
    assert (refusal.status, heading(page)) == (302, "Access was refused")
    assert record.decision["reason"] == "denied"
    assert record.decision["id"] in page.body.decode()
    assert b"Secret album" not in page.body
    assert page.headers["Cache-Control"] == "no-store"
    assert "default-src 'none'" in page.headers["Content-Security-Policy"]


def test_a_browser_with_no_token_is_asked_to_sign_in(server, framework):
    site = framework(config(server), server)
    assert heading(site.get(site.get("/album").headers["Location"])) == "You need to sign in"
    assert server.calls == []


@pytest.mark.parametrize(
    "keys",
    [{}, {"bearer_only": True}, {"dry_run": True}, {"enforcement_mode": "DISABLED"}],
    ids=str,
)
def test_another_application_can_send_anyone_here(server, keys):
    site = Wsgi(config(server, "/denied", public("/*"), **keys), server, on_deny=lambda *_: 1 / 0)
    for token in (None, "broken", server.token("alice")):
        assert heading(site.get("/denied", token)) == "Access was refused"
    head = site.send("HEAD", "/denied")
    assert (head.status, head.body) == (403, b"")


def test_one_of_our_apps_sends_its_reference_to_anothers_page(server):
    target = "https://portal.test/denied?from=shop#top"
    shop, portal = (Wsgi(config(server, target, public("/denied")), server) for _ in range(2))
    location = urlsplit(shop.get("/album").headers["Location"])
    query = parse_qs(location.query)
    page = portal.get(f"/denied?{location.query}", headers={"Host": "portal.test"})

    assert (location.netloc, location.fragment, query["from"]) == ("portal.test", "top", ["shop"])
    assert query["decision_id"][0] in page.body.decode()
    alice = server.token("alice")
    assert [portal.get("/denied", alice).status for _ in range(2)] == [200, 200]
    assert portal.get("/denied", alice, headers={"Host": "portal.test"}).status == 403


@pytest.mark.parametrize("target", ["/denied", "/shop/denied"])
def test_under_a_mount_point(server, framework, target):
    site = framework(config(server, target), server)
    location = site.get("/shop/album", mount="/shop").headers["Location"]
    assert location.startswith("/shop/denied?")
    assert heading(site.get(location, mount="/shop")) == "You need to sign in"


@pytest.mark.parametrize("mount", ["//elsewhere.test", "/\\elsewhere.test", "/a\r\nSet-Cookie: a"])
def test_a_mount_point_cannot_lead_to_another_site(server, mount):
    location = Wsgi(config(server), server).get(f"{mount}/album", mount=mount).headers["Location"]
    assert re.fullmatch(r"/[\w%][\w%.-]*/denied\?[\w=&]+", location)


@pytest.mark.parametrize("method", ["GET", "PUT"])
@pytest.mark.parametrize("target", ["/denied", "/outer/denied", "https://public.test/denied"])
def test_it_never_loops_whatever_a_proxy_does_to_the_target(server, driver, method, target):
    site = driver(config(server, target), server)
    query = urlsplit(site.send(method, "/album").headers["Location"]).query
    assert heading(site.send(method, f"/denied?{query}")) == "You need to sign in"


def test_a_reference_opens_nothing(server):
    site = Wsgi(config(server), server)
    assert site.get(f"/album?decision_id={ID}", server.token("bob")).status == 403
    assert site.get(f"/album?decision_id={ID}", headers={"Accept": "application/json"}).status == 401
    assert site.get(f"/album?decision_id={ID}", server.token("alice")).status == 200


@pytest.mark.parametrize(
    "query", ["decision_id=%3Cb%3ECall+us", f"decision_id={ID}Call", "reason=Call", "\xff"]
)
def test_a_link_puts_no_words_on_the_page(server, query):
    site = Wsgi(config(server), server)
    assert site.get(f"/denied?{query}").body == site.get("/denied").body


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_manuals_own_template(server, tmp_path, encoding):
    (template,) = blocks(CONFIGURATION, "html")
    (tmp_path / "denied.html").write_text(template + "Désolé", encoding)
    site = Wsgi(config(server, deny_page_template=tmp_path / "denied.html"), server)
    page = site.get(f"/denied?decision_id={ID}&reason=no_token")
    assert heading(page) == "Please sign in"
    assert page.body.decode().endswith(f"{ID}</p>\nDésolé")
    assert "default-src" not in page.headers["Content-Security-Policy"]


@pytest.mark.parametrize(
    ("template", "message"),
    [
        (None, "no such file"),
        ("\n{% if %}", "line 2: not a valid Jinja template"),
        ("{% if needs_sign_in %}{{ policy }}{% endif %}", "'policy' is undefined"),
        ("{% extends 'base.html' %}", "must be one file"),
    ],
)
def test_a_bad_template_fails_at_load(server, tmp_path, template, message):
    if template:
        (tmp_path / "page.html").write_text(template)
    with pytest.raises(ConfigError, match=f"deny-page-template: .*{message}"):
        Wsgi(config(server, deny_page_template=tmp_path / "page.html"), server)


def test_the_page_needs_an_address(server):
    with pytest.raises(ConfigError, match="set 'on-deny-redirect-to'"):
        Wsgi(config(server, None), server)
