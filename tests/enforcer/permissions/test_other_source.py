"""A decision source that says nothing of sessions or expiry."""

import pytest

from pep_middleware.client import InvalidTokenError, Permission
from pep_middleware.enforcer.permissions.source import Grant
from pep_middleware.runtime.flows import done
from tests.support.decisions import Decided
from tests.support.fake_keycloak import rule
from tests.support.sites import built_components


class GrantsAll:
    calls = 0

    def decide(self, token, resources, requirement, claims):
        self.calls += 1
        return done(Grant(tuple(Permission(each.id, each.name) for each in resources), "plugged in"))


def site_with(source, server, **keys):
    server.add("Notes")
    with built_components(source=source):
        return Decided(server, rule("/notes", "Notes"), **keys)


def test_its_grants_are_not_cached(server):
    source, token = GrantsAll(), server.token("alice")
    site = site_with(source, server)
    assert ([site.get("/notes", token).status for _ in range(3)], source.calls) == ([200] * 3, 3)


@pytest.mark.parametrize("keys", [{}, {"token_validation": "INTROSPECT", "recheck_interval": 0}])
def test_it_admits_no_logged_out_token(server, keys):
    server.scheduler.is_on = True
    site, token = site_with(GrantsAll(), server, **keys), server.token("alice")
    assert site.get("/notes", token).status == 200
    server.pdp.logout("alice")
    server.advance(10)
    with pytest.raises(InvalidTokenError):
        site.context.can("Notes")
    assert site.get("/notes", token).status == 401
