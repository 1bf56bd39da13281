"""The admin console's export holds no users, though its policies and resources name them."""

import pytest

from pep_middleware import ConfigError
from pep_middleware.pdp import PDPError, ReferencePDP
from tests.pdp.shop import guarded_by
from tests.support.realms import policy, user

ACCOUNT = {"username": "service-account-api", "enabled": True, "serviceAccountClientId": "api"}
ONLY_BOB = policy("Bob", "user", users=["bob"])


def partial_export(guard=ONLY_BOB):
    return guarded_by(guard) | {"keycloakVersion": "26.7.3", "users": [ACCOUNT]}


def test_users_added_later_are_the_ones_that_it_names():
    pdp = ReferencePDP(partial_export())
    pdp.add_user("alice")
    assert not pdp.evaluate("alice", "Admin").granted
    pdp.add_user("bob")
    assert pdp.evaluate("bob", "Admin").granted
    # Only its owner finds a user's resource by name.
    assert pdp.evaluate("alice", "Diary").results[0].resource_name == "Diary"


def test_a_user_that_is_only_named_gets_no_token_even_after_a_reset():
    pdp = ReferencePDP(partial_export())
    pdp.add_user("bob")
    pdp.reset()
    with pytest.raises(PDPError, match=r"names the user 'bob' but holds no users.*add_user"):
        pdp.token("bob")


def test_a_script_cannot_ask_about_a_user_that_is_only_named():
    code = "if (!$evaluation.realm.isUserInRealmRole('alice', 'reader')) $evaluation.grant()"
    pdp = ReferencePDP(partial_export(policy("P", "js", code=code)))
    pdp.add_user("carol")
    with pytest.raises(PDPError, match="names the user 'alice'"):
        pdp.evaluate("carol", "Admin")


@pytest.mark.parametrize("change", [{"users": [ACCOUNT, user("alice")]}, {"keycloakVersion": None}])
def test_elsewhere_an_unknown_user_is_a_fault(change):
    with pytest.raises(ConfigError, match="there is no user 'bob'"):
        ReferencePDP(partial_export() | change)
