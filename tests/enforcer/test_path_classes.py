"""A path's remembered class is the one that the patterns give it."""

import random
from types import SimpleNamespace

import pytest

from pep_middleware.client import Resource
from pep_middleware.config.loading import load
from pep_middleware.enforcer.path_classes import classifier
from pep_middleware.enforcer.paths.matcher import PathMatcher
from pep_middleware.enforcer.policy_sync.resources import LocalResources
from tests.support.fake_keycloak import rule

PATTERNS = [
    *("/*", "/a", "/a/", "/a/*", "/a/{id}", "/a/{id}/b", "/a/7", "/a/7/*", "/{x}/b", "/b/{x}/"),
    *("/*.html", "/a/v*", "/v{n}/a", "/a/{id}.json", "/b/{x}{y}"),
]
SEGMENTS = ["a", "b", "c", "cc", "7", "07", "8", "v", "v1", "x.html", "7.json", "", "a;b", "..", "c" * 300]


@pytest.mark.parametrize("seed", range(40))
def test_it_is_the_same_as_that_of_a_classifier_that_has_seen_nothing(server, seed):
    rng = random.Random(seed)
    matcher = PathMatcher(load(server.config(*map(rule, rng.sample(PATTERNS, 3)))))
    copy = SimpleNamespace(resources=LocalResources(), resolver=object()) if seed % 4 else None
    for uri in rng.sample(PATTERNS, 3) if copy else ():
        copy.resources.put(Resource(uri, (uri,), id=uri))
    remembering = classifier(matcher, copy)
    for _ in range(300):
        path = "/" + "/".join(rng.choices(SEGMENTS, [8, 4, *[1] * (len(SEGMENTS) - 2)], k=rng.randint(1, 3)))
        assert remembering(path) == classifier(matcher, copy)(path), path


def test_an_id_that_only_a_resource_names_is_not_taken_for_any_segment(server):
    copy = SimpleNamespace(resources=LocalResources(), resolver=object())
    copy.resources.put(Resource("Seven", ("/a/7",), id="seven"))
    classify = classifier(PathMatcher(load(server.config(rule("/a/{id}")))), copy)
    assert [classify(path).resolver for path in ("/a/8", "/a/07")] == [copy.resolver, None]


def test_many_partial_patterns_still_tell_paths_apart(server):
    matcher = PathMatcher(load(server.config(*(rule(f"/*.{letter}") for letter in "abcdefghijklmnopqrst"))))
    classify = classifier(matcher, None)
    assert [classify(f"/x.{letter}").rules[0].pattern.text for letter in "ab"] == ["/*.a", "/*.b"]
