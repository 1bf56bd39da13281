"""A realm in which alice may view and delete notes, bob may view them, and anyone may edit the red team's."""

from tests.support.fake_keycloak import FakeKeycloak, public, rule

SIGNED_IN = rule("/notes/*", GET={"scopes_enforcement_mode": "DISABLED"})
PATHS = SIGNED_IN, public("/open")


class Teams(FakeKeycloak):
    def __init__(self):
        super().__init__()
        grants = {"view": ["alice", "bob"], "delete": ["alice"]}
        self.notes = self.add("Notes", scopes=["view", "delete", "edit"], to=grants)
        self.api.set_policy("Red", "regex", targetClaim="team", pattern="red.*", targetContextAttributes=True)
        self.grant(self.notes, ["Red"], "edit")
