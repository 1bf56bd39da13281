"""What the PDP hands to the engine: settings that no later change reaches, and that cost no copy."""

import contextlib
import gc

from pep_middleware.engine.document import Node
from pep_middleware.pdp import PDPError, ReferencePDP
from pep_middleware.pdp._authz.importing import import_settings
from pep_middleware.pdp.internal import backend_of


def albums():
    pdp = ReferencePDP({"realm": "shop"})
    pdp.add_user("alice")
    api = pdp.add_resource_server("api")
    api.set_resource("Album", scopes=["view"])
    api.set_policy("Alice", "user", users=["alice"])
    api.set_permission("View", resources=["Album"], policies=["Alice"])
    return pdp, api, backend_of(pdp).state.servers["api"]


def test_no_later_change_shows_in_a_snapshot():
    pdp, api, server = albums()
    snapshot = server.snapshot()
    api.set_resource("Album", scopes=["edit"])
    api.remove_policy("Alice")
    album = snapshot.resource_named("Album", server.id)
    (permission,) = snapshot.permissions_on(album)
    assert (list(snapshot.scopes), list(album.scopes)) == (["view"], ["view"])
    assert [policy.name for policy in snapshot.applied_by(permission)] == ["Alice"]
    assert not pdp.evaluate("alice", "Album").granted


def test_changes_between_questions_copy_nothing():
    pdp, api, server = albums()
    index = server.index
    gc.disable()  # A snapshot must not wait for the collector.
    try:
        for number in range(4):
            api.set_policy("Alice", "user", users=["alice"], logic="NEGATIVE" if number % 2 else "POSITIVE")
            assert pdp.evaluate("alice", "Album").granted == (number % 2 == 0)
            with contextlib.suppress(PDPError):
                pdp.evaluate("alice", "Albun")
    finally:
        gc.enable()
    assert server.index is index


def test_a_new_policy_does_not_take_the_id_of_a_renamed_one():
    pdp, api, server = albums()
    renamed = {
        "id": server.policy_named("Alice").id,
        "name": "Her",
        "type": "user",
        "config": {"users": ["alice"]},
    }
    import_settings(server, Node({"policies": [renamed]}))
    api.set_policy("Alice", "user", users=[])
    assert pdp.evaluate("alice", "Album").granted
    assert {policy.name for policy in server.policies.values()} == {"Her", "Alice", "View"}
