"""Both `RowGuard`s beside a hand-written `WHERE`, on PostgreSQL: `python -m benchmarks.rows`.

It starts Debian's PostgreSQL, and Keycloak unless `KEYCLOAK_URL` names one.
"""

import functools
import operator
import os
import sys
import time
import tracemalloc
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import Any

import django
import httpx
from django.conf import settings
from django.db import connection, models
from django.db.models import F, Q
from sqlalchemy import create_engine, func, select
from sqlalchemy.orm import DeclarativeBase, Mapped, Session, mapped_column

import pep_middleware.django
import pep_middleware.sqlalchemy
from pep_middleware import AuthorizationContext, PolicyEnforcer
from pep_middleware.client import AuthzClient
from tests.conformance.keycloak_server import Keycloak, start_keycloak
from tests.support.databases import postgresql
from tests.support.realms import FAST_PASSWORDS, SECRET, policy, resource, resource_server, user

from .environment import NO_FURTHER_READS
from .measuring import Result, compared, interleaved

ME = str(uuid.uuid4())
TEAMS = ["team-1", "team-2"]
PUBLIC = "state-7"
CONDITIONS = ["is_owner", "in_team"]

# A million rows have 1,009 owners, 199 teams and 1,000 states.
FILL = """
INSERT INTO notes SELECT n, CASE WHEN mod(n, 1009) = 0 THEN %s ELSE md5(mod(n, 1009)::text) END,
    'team-' || mod(n, 199), 'state-' || mod(n, 1000) FROM generate_series(%s, %s) AS n
"""


class Base(DeclarativeBase):
    pass


class Note(Base):
    __tablename__ = "notes"
    id: Mapped[int] = mapped_column(primary_key=True)
    owner: Mapped[str] = mapped_column(index=True)
    team: Mapped[str] = mapped_column(index=True)
    state: Mapped[str] = mapped_column(index=True)


class InDjango:
    """`guarded` and `by_hand` give the first page and the count, for the facts with these names."""

    def __init__(self, port: int) -> None:
        server = {"HOST": "127.0.0.1", "PORT": port, "USER": "postgres", "NAME": "postgres"}
        settings.configure(DATABASES={"default": {"ENGINE": "django.db.backends.postgresql", **server}})
        django.setup()

        class Row(models.Model):
            id = models.IntegerField(primary_key=True)
            owner = models.CharField()
            team = models.CharField()
            state = models.CharField()

            class Meta:
                app_label = "benchmark"
                db_table = "notes"

        self._notes = Row.objects.order_by("id")

    def guarded(self, authz: AuthorizationContext, names: list[str]) -> object:
        facts = {"is_owner": Q(owner=ME), "in_team": Q(team__in=TEAMS), "state": F("state")}
        guard = pep_middleware.django.RowGuard("Notes", lambda authz: {name: facts[name] for name in names})
        return self._page(guard.filter(authz, self._notes, "view"))

    def by_hand(self, names: list[str]) -> object:
        parts = {"is_owner": Q(owner=ME), "in_team": Q(team__in=TEAMS), "state": Q(state=PUBLIC)}
        return self._page(self._notes.filter(functools.reduce(operator.or_, map(parts.get, names))))

    def distinct(self) -> object:
        return list(self._notes.order_by().values_list("state").distinct())

    def _page(self, notes: Any) -> object:
        return [note.id for note in notes[:10]], notes.count()


class InSQLAlchemy:
    def __init__(self, session: Session) -> None:
        self._session = session

    def guarded(self, authz: AuthorizationContext, names: list[str]) -> object:
        facts = {"is_owner": Note.owner == ME, "in_team": Note.team.in_(TEAMS), "state": Note.state}
        guard = pep_middleware.sqlalchemy.RowGuard(
            "Notes", lambda authz: {name: facts[name] for name in names}
        )
        return self._page(guard.filter(authz, select(Note), "view", session=self._session))

    def by_hand(self, names: list[str]) -> object:
        parts = {"is_owner": Note.owner == ME, "in_team": Note.team.in_(TEAMS), "state": Note.state == PUBLIC}
        return self._page(select(Note).where(functools.reduce(operator.or_, map(parts.get, names))))

    def distinct(self) -> object:
        return self._session.scalars(select(Note.state).distinct()).all()

    def _page(self, notes: Any) -> object:
        page = [note.id for note in self._session.scalars(notes.order_by(Note.id).limit(10))]
        return page, self._session.scalar(select(func.count()).select_from(notes.subquery()))


@contextmanager
def own_realm(keycloak: Keycloak) -> Iterator[dict[str, Any]]:
    """Yields the config."""
    patterns = {"is_owner": "true", "in_team": "true", "state": PUBLIC}
    policies = [
        policy(claim, "regex", targetClaim=claim, pattern=pattern, targetContextAttributes="true")
        for claim, pattern in patterns.items()
    ]
    policies.append(
        policy("Read", "resource", strategy="AFFIRMATIVE", resources=["Notes"], applyPolicies=[*patterns])
    )
    server = {
        "allowRemoteResourceManagement": True,
        "resources": [resource("Notes", "view")],
        "policies": policies,
    }
    roles = {"realm-management": ["view-authorization", "view-realm"], "api": ["uma_protection"]}
    account = {"username": "service-account-api", "enabled": True, "serviceAccountClientId": "api"}
    name = f"rows-benchmark-{ME[:8]}"
    keycloak.import_realm(
        {
            "realm": name,
            "enabled": True,
            "passwordPolicy": FAST_PASSWORDS,
            "accessTokenLifespan": 1800,
            "users": [user("alice", id=ME), account | {"clientRoles": roles}],
            "clients": [resource_server("api", SECRET, server, directAccessGrantsEnabled=True)],
        }
    )
    try:
        yield {
            "realm": name,
            "auth-server-url": keycloak.url,
            "resource": "api",
            "credentials": {"secret": SECRET},
        }
    finally:
        keycloak.delete_realm(name)


def fill(first: int, last: int) -> None:
    with connection.cursor() as cursor:
        cursor.execute(FILL, [ME, first, last])
        cursor.execute("VACUUM ANALYZE notes")


def milliseconds(action: Callable[[], object]) -> float:
    started = time.perf_counter()
    action()
    return (time.perf_counter() - started) * 1000


def against_hand_written(what: str, orm: Any, authz: AuthorizationContext, names: list[str]) -> Result:
    assert orm.guarded(authz, names) == orm.by_hand(names)
    contenders = {
        "guard": lambda: milliseconds(lambda: orm.guarded(authz, names)),
        "by hand": lambda: milliseconds(lambda: orm.by_hand(names)),
    }
    if "state" not in names:
        taken = interleaved(contenders, rounds=15)
        return compared(
            f"{what}, against a hand-written WHERE", taken["guard"], taken["by hand"], "ms", at_most=1.5
        )
    taken = interleaved(contenders | {"distinct": lambda: milliseconds(orm.distinct)}, rounds=5)
    allowed = 1.5 * taken["by hand"] + taken["distinct"] + 50
    what += ", against 1.5 times a hand-written WHERE, a SELECT DISTINCT and 50 ms"
    return compared(what, taken["guard"], allowed, "ms", at_most=1)


def footprint(orm: Any, authz: AuthorizationContext, calls: list[httpx.Request]) -> tuple[float, int]:
    """The peak of memory in kB, and the questions put to Keycloak.

    The peak depends on how many of the calls overlap, each with its own buffer. So it is the least of many.
    """
    peaks = []
    for _ in range(30):
        calls.clear()
        tracemalloc.start()
        orm.guarded(authz, CONDITIONS)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    return min(peaks) / 1000, sum(b"claim_token" in call.content for call in calls)


def wait_for_copy(authz: AuthorizationContext, calls: list[httpx.Request]) -> None:
    for attempt in range(100):
        calls.clear()
        authz.can("Notes", claims={"attempt": attempt})
        if not any(b"claim_token" in call.content for call in calls):
            return
        time.sleep(0.3)
    raise RuntimeError("policy-sync decides nothing locally")


def measure(stack: ExitStack) -> Iterator[Result]:
    url = os.environ.get("KEYCLOAK_URL")
    keycloak = stack.enter_context(closing(Keycloak(url)) if url else start_keycloak())
    config = stack.enter_context(own_realm(keycloak))
    token = stack.enter_context(AuthzClient(config)).obtain_token("alice", "alice").access_token
    port = stack.enter_context(postgresql())
    engine = create_engine(
        f"postgresql+psycopg://postgres@127.0.0.1:{port}/postgres", isolation_level="AUTOCOMMIT"
    )
    stack.callback(engine.dispose)
    Base.metadata.create_all(engine)
    orms = {"Django": InDjango(port), "SQLAlchemy": InSQLAlchemy(stack.enter_context(Session(engine)))}
    stack.callback(connection.close)

    calls: list[httpx.Request] = []
    http = stack.enter_context(httpx.Client(event_hooks={"request": [calls.append]}, trust_env=False))
    uncached = stack.enter_context(
        PolicyEnforcer(config | {"decision-cache": {"lifespan": 0}}, http_client=http)
    )
    default = stack.enter_context(PolicyEnforcer(config))
    synced = stack.enter_context(PolicyEnforcer(config | {"policy-sync": NO_FURTHER_READS}, http_client=http))
    wait_for_copy(synced.context_for(token), calls)

    fill(1, 100_000)
    small = {name: footprint(orm, uncached.context_for(token), calls) for name, orm in orms.items()}
    fill(100_001, 1_000_000)
    for name, orm in orms.items():
        memory, questions = footprint(orm, uncached.context_for(token), calls)
        growth = "at a million rows, against 100,000"
        yield compared(f"{name}: peak memory {growth}", memory, small[name][0], "kB", at_most=1.25)
        yield compared(f"{name}: calls {growth}", questions, small[name][1], "calls", at_most=1)
        for label, enforcer, names in [
            ("two conditions", default, CONDITIONS),
            ("two conditions, with policy-sync", synced, CONDITIONS),
            ("1,000 values, with policy-sync", synced, ["state"]),
            ("two conditions and 1,000 values, with policy-sync", synced, [*CONDITIONS, "state"]),
        ]:
            yield against_hand_written(f"{name}: {label}", orm, enforcer.context_for(token), names)


def main() -> int:
    results = []
    with ExitStack() as stack:
        for result in measure(stack):
            print(result, flush=True)
            results.append(result)
    return 0 if all(result.met for result in results) else 1


if __name__ == "__main__":
    sys.exit(main())
