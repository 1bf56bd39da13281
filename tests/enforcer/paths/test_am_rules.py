"""`"pattern-syntax": "AM"`: precedence, and that no spelling of a request reaches a looser rule."""

import itertools
import json
import random
import re
import uuid

import pytest

from pep_middleware import ConfigError
from tests.support.docs import blocks
from tests.support.paths import ROOT
from tests.support.sites import Wsgi

PAGE = (ROOT / "docs" / "am.md").read_text().partition("\n## Resource types")[0]


@pytest.fixture
def protect(server):
    """A site from patterns. Those in `closed` are for alice alone, and the others are public."""
    server.add("Closed", to=["alice"])

    def protect(closed, public=(), kind=Wsgi, **keys):
        paths = [{"path": path, "name": "Closed"} for path in closed]
        paths += [{"path": path, "enforcement-mode": "DISABLED"} for path in public]
        settings = {key.replace("_", "-"): value for key, value in keys.items()}
        return kind(server.config(*paths) | {"pattern-syntax": "AM"} | settings, server)

    return protect


def who_gets(site, server, target, **details):
    statuses = [site.send("GET", target, token, **details).status for token in (None, server.token("alice"))]
    return {(200, 200): "all", (401, 200): "alice", (401, 403): "nobody"}.get(tuple(statuses), statuses)


@pytest.mark.parametrize(
    ("closed", "public", "target", "expected"),
    [
        (["/a/*"], [], "/a/b/c", "alice"),
        (["/a/*"], [], "/a", "nobody"),
        (["/a/*"], [], "/a/b?x=1", "nobody"),
        (["/a/*", "/a/*?*"], [], "/a/b?x=1", "alice"),
        (["/a/-*-"], [], "/a/b/c", "nobody"),
        (["/a/*"], [], "//a//b", "alice"),
        (["/A/*"], [], "/a/b", "alice"),
        (["/bl%C3%A5/*"], [], "/bl%c3%85/b", "alice"),
        (["/a/*"], ["/a/b"], "/a/b", "all"),
        (["/a/*"], ["/a/b*"], "/a/bc", "all"),
        (["/a/*"], ["/*.css"], "/a/b.css", "alice"),
        (["/a/*"], ["/a/*.css"], "/a/b.css", "all"),
        (["/a/*"], ["/a/-*-"], "/a/b", "all"),
        (["/*"], ["/docs/*"], "/docs/", "alice"),
        (["/*"], ["/docs/*", "/docs/"], "/docs/", "all"),
        (["/*"], ["/docs/*"], "/docs/a/", "all"),
        (["/a?do=*"], ["/a?do=view"], "/a?do=view", "all"),
        (["/z"], ["/a?do=view&*"], "/a?x=1&do=view", "all"),
        (["/z"], ["/a?do=view&*"], "/a?do=view&x=1&x=2", "all"),
        (["/z"], ["/a?do=view&*"], "/a?do=view&do=zap", "nobody"),
        (["/z"], ["/a?tag=*"], "/a?tag=1&tag=2", "all"),
        (["/z"], ["/a?page=*"], "/a?page=1&zap=1", "nobody"),
        (["/a?*"], ["/a?page=*"], "/a?page=1&zap=1", "alice"),
        (["/a?*"], ["/a?by=*&page=1"], "/a?by=x&do=zap&page=1", "alice"),
        (["/a?page=*"], ["/*", "/*?*"], "/a?page=1&zap=1", "alice"),
        (["/z"], ["/a?page=*&*"], "/a?page=1&zap=1", "all"),
        (["/z"], ["/a?tag=1&tag=2"], "/a?tag=2&tag=1", "all"),
        (["/*?do=*"], ["/a?*"], "/a?do=zap", "all"),
        (["/*?do=*"], ["/a?do=view"], "/a?do=view", "all"),
        (["/notes/7"], ["/notes/*"], "/notes/08", "all"),
        (["/notes/*"], ["/notes/007"], "/notes/007", "all"),
        (["/notes/*"], ["/notes/7"], "/notes/07", "alice"),
        (["https://app.test/*"], ["http://app.test/*"], "/a", "all"),
        (["/z"], ["/a?q=a+b"], "/a?q=a%20b", "all"),
        (["/z"], ["/a?q=%2A"], "/a?q=x", "nobody"),
        (["/z"], ["/a?q=%2A"], "/a?q=*", "all"),
        (["/z"], ["/a?b=1&c=2"], "/a?b=1%26c=2", "nobody"),
        (["http://app.test/*"], ["/*"], "/a", "alice"),
        (["http://app.test/*"], ["/health"], "/health", "all"),
        (["http://*.test/*"], ["http://app.test/*"], "/a", "all"),
        (["http://other.test/*"], [], "/a", "nobody"),
        (["http://app.test:80/a"], ["http://app.test/a"], "/a", "alice"),
    ],
)
def test_which_rule_applies(protect, server, closed, public, target, expected):
    assert who_gets(protect(closed, public), server, target) == expected


OPEN = ["/*", "/*?*"]
ID = uuid.UUID("0d7790de-9066-4bb6-8e81-25b6f9d0b885")


@pytest.mark.parametrize(
    ("closed", "public", "targets"),
    [
        (
            ["/admin/*"],
            OPEN,
            "/admin/x?a /%61dmin/x /ADMIN/x //admin/x /admin;a/x /admin/x%3Fa /admin /admin/x?&",
        ),
        (["/admin"], OPEN, "/admin/ /admin?a /admin/?a /admin;a //admin/"),
        (["/admin/"], OPEN, "/admin /admin?a"),
        (["/files/-*-"], ["/files/README"], "/files/readme"),
        (["/admin"], ["/admin?public=1"], "/admin?public=1"),
        (
            ["/users?do=delete"],
            [*OPEN, "/users?*", "/users?do=view", "/users?aaaaaaaaaaaaaaaa=*"],
            "/users?do=delete&x /users?a&do=delete /users?d%6F=%64elete /users?do=view&do=delete "
            "/users?do=delete&do=delete /users/?do=delete&x /users?DO=DELETE /users?do=delete&x=? "
            "/users?aaaaaaaaaaaaaaaa=1&do=delete",
        ),
        (["/users?do=*"], [*OPEN, "/users?do=view*"], "/users?do=view&do=zap"),
        (["/users?purge"], OPEN, "/users?purge /users?purge= /users?purge&x"),
        (
            ["/users?*"],
            ["/users?do=view&*", "/users?do=list*"],
            "/users?do=view&do=zap /users?do=list&do=zap",
        ),
        (["/users?do=view&*"], [*OPEN, "/users?*"], "/users?do=view&do=zap"),
        (["/users?by*"], ["/users?by.name=*"], "/users?by.name=a&by.salary=1"),
        (["/api/*?do=delete"], ["/api/users?_page=*"], "/api/users?_page=1&do=delete"),
        (["/notes/7"], OPEN, "/notes/07 /notes/+7 /notes/%D9%A7 /notes/07/ /notes/07?a //notes/07"),
        (["/notes?id=7"], OPEN, "/notes?id=07 /notes?id=+7&x /notes?id=7.0"),
        ([f"/notes/{ID}/*"], OPEN, f"/notes/{ID.hex}/x /notes/urn:uuid:{ID}/x"),
    ],
)
def test_no_spelling_of_path_or_query_reaches_a_looser_rule(
    protect, server, framework, closed, public, targets
):
    site = protect(closed, public, framework)
    assert {target: site.send("GET", target).status for target in targets.split()} == dict.fromkeys(
        targets.split(), 401
    )


def test_no_spelling_of_the_host_reaches_a_looser_rule(protect, framework):
    site = protect(["https://admin.test/*"], OPEN, framework)

    def status(host, scheme="https"):
        return site.send("GET", "/x?a", headers={"Host": host}, scheme=scheme).status

    assert status("www.test") == 200
    for host in ("admin.test", "ADMIN.test", "admin.test.", "admin.test:443", "admin.test:81", "admin.test:"):
        assert (host, status(host), status(host, "http")) == (host, 401, 401)
    for host in ("", "admin.test/", "x@admin.test", "admin.test,www.test", "admin.test:x", "admin.test?"):
        assert (host, status(host)) == (host, 400)


def test_another_port_or_scheme_does_not_reach_a_looser_rule_of_the_same_host(protect):
    site = protect(["https://admin.test/*"], ["http*://admin.test/*"])
    for host, scheme in (("admin.test", "https"), ("admin.test:81", "https"), ("admin.test", "http")):
        assert site.send("GET", "/x", headers={"Host": host}, scheme=scheme).status == 401


def test_a_query_that_frameworks_would_read_as_latin_1_is_refused(protect, framework):
    site = protect(["/a?name=bl%C3%A5"], OPEN, framework)
    assert site.send("GET", "/a?name=bl\xe5").status == 400
    assert site.send("GET", "/a?name=bl\xc3\xa5").status == 401


def test_a_whole_url_includes_the_mount_point_and_a_path_does_not(protect, server, framework):
    site = protect(["http://app.test/shop/a/*", "/b/*"], ["/*", "/a/open"], framework)
    found = [
        who_gets(site, server, f"/shop{path}", mount="/shop") for path in ("/a/1", "/b/1", "/c", "/a/open")
    ]
    assert found == ["alice", "alice", "all", "all"]


def test_an_admission_is_not_repeated_for_another_query_or_host(protect, server):
    site, bob = protect(["/a?do=delete", "http://admin.test/a"], ["/a", "/a?*"]), server.token("bob")
    assert [site.send("GET", "/a", bob).status for _ in range(2)] == [200, 200]
    assert site.send("GET", "/a?do=delete", bob).status == 403
    assert site.send("GET", "/a", bob, headers={"Host": "admin.test"}).status == 403


@pytest.mark.parametrize("everything", ["/*", "*://*:*/*", "http*://*/*", "http://app.test/*"])
def test_a_public_catch_all_covers_only_what_the_servers_resources_leave(protect, server, everything):
    server.add("Files", "/files/*", to=["alice"])
    site = protect([], [everything, everything + "?*"])
    found = [who_gets(site, server, target) for target in ("/files/x", "/files/x?a", "/else", "/else?a")]
    assert found == ["alice", "alice", "all", "all"]


@pytest.mark.parametrize("keys", [{}, {"lazy_load_paths": True}])
def test_a_public_rule_in_another_letter_case_does_not_open_a_resource_of_the_server(protect, server, keys):
    server.add("Files", "/files/*", to=["alice"])
    site = protect([], ["/files/README", "/Health"], **keys)
    found = [who_gets(site, server, path) for path in ("/files/README", "/files/readme", "/health")]
    assert found == ["all", "alice", "all"]


def test_case_sensitive_patterns(protect, server):
    site = protect(["/Admin/*"], case_sensitive=True)
    assert [who_gets(site, server, path) for path in ("/Admin/x", "/admin/x")] == ["alice", "nobody"]


def test_a_rule_with_no_name_takes_the_resource_with_its_text_as_uri(server):
    server.add("Everything", "/*", to=["alice", "bob"])
    server.add("Albums", "/albums/*", to=["alice"])
    site = Wsgi(
        server.config({"path": "/albums/*"}, {"path": "/photos/*"}) | {"pattern-syntax": "am"}, server
    )
    assert [who_gets(site, server, path) for path in ("/albums/1", "/photos/1")] == ["alice", "nobody"]
    assert site.send("GET", "/albums/1", server.token("bob")).status == 403


def test_the_order_of_the_file_never_matters(server):
    server.add("Closed", to=["alice"])
    chance, seen = random.Random(3), set()
    stems = ["/*", "/a", "/a/", "/A/*", "/a/-*-", "/a/b", "/*/b", "/a*", "/-*-/b"]
    patterns = [
        "".join(parts)
        for parts in itertools.product(["", "http://app.test", "http*://*"], stems, ["", "?*", "?x=1"])
    ]
    targets = [
        "".join(parts)
        for parts in itertools.product(["/a", "/a/", "/a/b", "/A/b", "/c/b"], ["", "?x=1", "?x=1&y"])
    ]
    for _ in range(15):
        kinds = [{"name": "Closed"}, {"enforcement-mode": "DISABLED"}, {"enforcement-mode": "DISABLED"}]
        paths = [{"path": path, **chance.choice(kinds)} for path in chance.sample(patterns, 12)]
        answers = []
        for order in (paths, chance.sample(paths, len(paths))):
            site = Wsgi(
                server.config({"path": "/z", "name": "Closed"}, *order) | {"pattern-syntax": "AM"}, server
            )
            answers.append([site.send("GET", target).status for target in targets])
        assert answers[0] == answers[1]
        seen |= set(answers[0])
    assert seen == {200, 401}


def test_bad_requests(protect):
    site = protect(["/a/*"], OPEN)
    assert site.send("GET", "/x/../a/b").status == 400
    assert site.send("GET", "/x?" + "a" * 9000).status == 414
    assert site.send("GET", "/x?%ff=%00&=&%").status == 200


@pytest.mark.parametrize(
    ("path", "words"),
    [
        ("/a/*/-*-", "mixes"),
        ("/a/{id}", "'-*-' for one segment"),
        ("admin/*", "whole URL"),
        ("http://h:x/", "port"),
        ("/a#b", "fragment"),
        ("http://blå.test/*", "xn--"),
    ],
)
def test_a_bad_pattern_is_refused_at_load(protect, path, words):
    with pytest.raises(ConfigError, match=re.escape("paths[0].path: ") + ".*" + re.escape(words)):
        protect([path])


def test_am_keys_and_patterns_need_the_syntax(server):
    with pytest.raises(ConfigError, match="pattern-syntax"):
        Wsgi(server.config({"path": "/a/-*-/b"}), server)
    with pytest.raises(ConfigError, match="pattern-syntax"):
        Wsgi(server.config({"path": "/a"}) | {"case-sensitive": False}, server)


def test_the_snippets_of_the_manual(server):
    exec(*blocks(PAGE, "python"), {})
    server.add("Reports", to=["alice"])
    site = Wsgi(server.config() | json.loads(*blocks(PAGE, "json")), server)
    targets = ("/static/a.css", "/reports/1", "/reports/1?page=2", "/static/a.css?v=2")
    assert [who_gets(site, server, target) for target in targets] == ["all", "alice", "alice", "nobody"]
