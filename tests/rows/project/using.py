"""Short forms for the tests. `orm` is the fixture."""

from cases import CONDITIONS, ROWS, SUBJECTS, TEAMS, VALUES

ALICE = SUBJECTS["alice"]
ALL = [row["id"] for row in ROWS]
ALICES = [row["id"] for row in ROWS if row["owner"] == ALICE or row["team"] in TEAMS[ALICE]]
"""What she may view of `Notes`."""


def guard_for(orm, resource="Notes", names=("is_owner", "in_team")):
    facts = {name: (CONDITIONS | VALUES)[name][orm.number] for name in names}
    return orm.RowGuard(resource, lambda authz: {name: fact(authz.subject) for name, fact in facts.items()})


def filtered(orm, guard, authz, query=None):
    return guard.filter(authz, orm.notes if query is None else query, "view", **orm.keywords)


def permitted(orm, guard, authz, query=None):
    return [note.id for note in orm.run(filtered(orm, guard, authz, query))]


def can(orm, guard, authz, row):
    return guard.can(authz, row, "view", **orm.keywords)
