"""Each page says what happened and leads somewhere, and each redirect arrives."""

import random

import pytest

from tests.enforcer.sign_in.web import APP, OWN, Web
from tests.support.fake_keycloak import rule
from tests.support.sites import Wsgi
from tests.support.visitor import NAVIGATION, link_on, target_of

FORM = NAVIGATION | OWN
UNSAVED = "Your form was not saved."
DENY_PAGE = {"on_deny_redirect_to": "/denied", "deny_page": True}


def leads_home(page, web):
    return f'<a href="{web.url}/">Back to the start</a>' in page.text


@pytest.mark.parametrize("keys", [{}, DENY_PAGE], ids=str)
@pytest.mark.parametrize("method", ["GET", "POST"])
def test_the_deny_page(server, method, keys):
    web = Web(server, mount="/shop", **keys)
    bob = web.visitor("bob")
    page = bob.follow(bob.send(method, f"{web.url}/admin", FORM))
    assert (page.status_code, leads_home(page, web)) == (403, True)
    assert (UNSAVED in page.text) is (method == "POST")


@pytest.mark.parametrize("mount", ["", "/shop"])
def test_the_deny_page_leads_home_without_sign_in(server, mount):
    page = Wsgi(server.config(**DENY_PAGE), server).get(f"{mount}/denied", mount=mount)
    assert f'<a href="{mount}/">' in page.body.decode()


def test_the_outage_page(server, web):
    bob, url = web.visitor("bob"), f"{APP}/notes/1?tab=2"
    server.advance(400)
    with server.pdp.outage():
        page, form = bob.open(url), bob.send("POST", url, FORM)
    assert [(each.status_code, leads_home(each, web)) for each in (page, form)] == [(503, True)] * 2
    assert (link_on(page), UNSAVED in page.text, UNSAVED in form.text) == (url, False, True)


@pytest.mark.parametrize("path", ["/auth/callback", "/auth/sign-out", "/notes/%00"])
def test_every_other_page_leads_home(web, path):
    assert leads_home(web.visitor().open(APP + path), web)


def test_a_link_is_never_longer_than_a_server_takes(web):
    bob = web.visitor("bob")
    page = bob.open(f"{APP}/admin?{'a=1&' * 700}")
    assert f'action="{APP}/auth/sign-out"' in page.text


@pytest.mark.parametrize(
    ("path", "headers", "status"),
    [
        ("/notes/1", {"Sec-Fetch-Site": "same-origin"}, 302),
        ("/notes/1?q=1", {"Sec-Fetch-Site": "cross-site"}, 302),
        ("/notes/1?q=1", {"Sec-Fetch-Site": "same-origin"}, 401),
        ("/notes/1", {"Sec-Fetch-Site": "same-origin", "Cache-Control": "max-age=0"}, 401),
        ("/auth/sign-in?next=/notes/1", {"Sec-Fetch-Site": "same-origin"}, 200),
    ],
    ids=str,
)
def test_only_what_may_come_from_the_apps_form_goes_on_by_a_page(web, path, headers, status):
    answer = web.visitor().send("GET", APP + path, NAVIGATION | headers)
    assert (answer.status_code, "code_challenge" in target_of(answer)) == (status, True)
    assert "no-store" in answer.headers["Cache-Control"]


@pytest.mark.parametrize("roles", [0, 30])
def test_no_url_overflows_a_proxys_buffer(server, roles):
    rng = random.Random(1)
    server.pdp.add_user("carol", password="carol", roles=[rng.randbytes(20).hex() for _ in range(roles)])
    web = Web(
        server,
        Wsgi,
        rule("/pay", authentication={"max-age": 60}, GET={"scopes_enforcement_mode": "DISABLED"}),
    )
    for query in ("a=1&" * 700, rng.randbytes(700).hex()):
        carol, url = web.visitor(), f"{APP}/pay?{query}"
        for _ in range(60):  # Abandoned attempts, whose cookies are then deleted.
            carol.send("GET", url, NAVIGATION | {"Cookie": ""})
        for _ in range(2):  # The second time, a renewed cookie goes with the redirect to Keycloak.
            assert str(carol.sign_in(url, "carol").url) == url
            server.advance(290)
        ours = [each for each in carol.history if each.url.host == "app.example.org"]
        assert max(sum(len(name + value) + 4 for name, value in each.headers.raw) for each in ours) < 4000
