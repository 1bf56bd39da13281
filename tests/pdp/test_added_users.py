import pytest

from pep_middleware import ConfigError
from pep_middleware.pdp import ReferencePDP
from tests.support.realm_client import claims_of

CLINIC = {
    "realm": "clinic",
    "roles": {"realm": [{"name": "nurse"}, {"name": "browser"}]},
    "groups": [{"name": "everyone", "realmRoles": ["browser"]}, {"name": "ward"}],
    "defaultGroups": ["/everyone"],
    "clients": [{"clientId": "web", "publicClient": True}],
}


def test_a_new_user_gets_the_realms_default_roles_and_groups():
    pdp = ReferencePDP(CLINIC)
    pdp.add_user("alice", roles=["nurse"], groups=["ward"])
    roles = set(claims_of(pdp.token("alice"))["realm_access"]["roles"])
    assert roles == {"nurse", "browser", "default-roles-clinic", "offline_access", "uma_authorization"}


@pytest.mark.parametrize(
    ("given", "meant"), [({"roles": ["nurce"]}, "nurse"), ({"groups": ["/wart"]}, "/ward")]
)
def test_a_name_that_the_export_lacks_is_refused_and_adds_nobody(given, meant):
    pdp = ReferencePDP(CLINIC)
    with pytest.raises(ConfigError, match=meant):
        pdp.add_user("alice", **given)
    pdp.add_user("alice")
    assert claims_of(pdp.token("alice"))["preferred_username"] == "alice"
