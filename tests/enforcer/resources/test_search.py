"""Keycloak offers one resource for a path, and not always the best. The search finds the best anyway."""

import httpx
import pytest

from tests.support.decisions import Decided
from tests.support.fake_keycloak import rule
from tests.support.signing import SigningKeycloak


def guards(server, path, *paths):
    decision = Decided(server, *paths, lazy_load_paths=True).decide(path, server.sign())
    assert decision.reason == "denied"
    return sorted(decision.resources)


def offering(uris, offers):
    """`offers` maps a path, or None for any other, to the URI that the server's matcher picks."""
    server = SigningKeycloak()
    ids = {
        uri: server.add(f"{uri} {number}" if uri in uris[:number] else uri, uri)
        for number, uri in enumerate(uris)
    }

    def script(call):
        asked = call.request.url.params
        if len(str(call.request.url)) > 4096:
            return httpx.Response(414)
        if asked.get("matchingUri") != "true":
            return None
        uri = offers.get(asked["uri"], offers.get(None))
        offer = [{"_id": ids[uri], "name": uri, "uris": [uri]}] if uri else []
        return httpx.Response(200, json=offer)

    server.scripts["lookup"] = script
    return server


@pytest.mark.parametrize(
    ("path", "offers", "best", "ruled"),
    [
        ("/a/x.pdf", {None: "/*.pdf"}, "/a/*.pdf", None),
        ("/a/b/c", {None: "/{x}/*"}, "/a/b/*", None),
        ("/a/b", {None: "/{x}/b"}, "/a/{x}", None),
        ("/a", {"/a": "/a/*", None: "/{x}"}, "/{x}", None),
        ("/a", {"/a": "/a/*", None: "/b/*.pdf"}, "/{x}", None),
        ("/a", {"/a": "/a/*", None: "/{x}/*"}, "/{x}", None),
        ("/%C3%A9", {"/é": "/é/*", "/%C3%A9": "/*", None: "/{x}"}, "/{x}", None),
        ("/a/b/c", {None: "/a/{y}/{z}"}, "/{x}/b/c", "/{x}/b/{z}"),
        ("/a/b/c/d", {None: "/a/b/{y}/{z}"}, "/{x}/{y}/c/d", "/{x}/{y}/c/{z}"),
        ("/a.pdf", {"/a.pdf": "/a.pdf/*", None: "/*.pdf"}, "/{x}", None),
        ("/a/b/", {}, "/a/{x}/", "/a/{x}/*"),
        ("/a/" + "x" * 5000, {}, "/a/*", None),
    ],
    ids=lambda each: str(each)[:30],
)
def test_the_best_resource_is_found_whatever_is_offered(path, offers, best, ruled):
    server = offering(list({best, *offers.values()}), offers)
    assert guards(server, path, *([rule(ruled)] if ruled else [])) == [best]


def test_all_that_share_an_offered_uri_count():
    assert len(guards(offering(["/a/{x}/"] * 2, {None: "/a/{x}/"}), "/a/b/")) == 2


def test_an_offer_stands_if_its_uri_finds_nothing():
    server = offering(["/a/*"], {None: "/a/*"})
    offer = server.scripts["lookup"]
    server.scripts["lookup"] = lambda call: offer(call) or httpx.Response(200, json=[])
    assert guards(server, "/a/b") == ["/a/*"]


def test_a_uri_in_another_letter_case_lends_nothing_to_its_resources_other_uris():
    server = offering(["/{x}"], {None: "/{x}"})
    server.add("Broad", "/A/", "/*")
    assert guards(server, "/a") == ["/{x}"]
