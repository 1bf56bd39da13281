"""The page that `on-deny-redirect-to` names is public, and nothing else is."""

import pytest

from tests.support.sites import Wsgi


@pytest.mark.parametrize(
    ("mount", "page"), [("", "/denied"), ("", "/denied?why=no"), ("/app", "/app/denied")]
)
def test_only_the_deny_page_itself_is_exempt(server, framework, mount, page):
    server.add("All", "/*", to=["alice"])
    site, bob = framework(server.config(on_deny_redirect_to=page), server), server.token("bob")
    near_misses = (
        "/admin/denied /admin/x?a=/denied /admin/x?/denied /admin;/denied /admin%3F/denied /admin%23/denied "
        "/denied/admin /denied/ /deniedx /denied;x /Denied //denied /app/denied /denie"
    )
    for token in (bob, None):
        assert site.get(f"{mount}/denied?any=query", token, mount=mount).status == 200
        assert site.post(f"{mount}/denied", token, mount=mount).status == 302
        for path in near_misses.split():
            answer = site.get(mount + path, token, mount=mount, headers={"Referer": page})
            assert (answer.status, answer.headers["Location"]) == (302, page), path
        assert site.get(f"{mount}/denied/../admin", token, mount=mount).status == 400


@pytest.mark.parametrize("target", ["https://other.test/denied", "//other.test/denied"])
def test_a_deny_page_on_another_site_opens_no_path_here(server, target):
    site = Wsgi(server.config(on_deny_redirect_to=target), server)
    assert site.get("/denied").status == 302
    assert site.get("/denied", headers={"Host": "other.test"}).status == 401
