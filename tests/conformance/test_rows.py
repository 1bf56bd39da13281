"""Both `RowGuard`s beside real Keycloak, on each database. `make conformance-rows` tries more cases."""

import os

from tests.rows.running import run_project
from tests.support.databases import mariadb, postgresql


def test_both_guards_on_each_database(keycloak, tmp_path):
    cases = 100 if os.environ.get("FULL_SIZE") else 12
    with postgresql() as postgresql_port, mariadb() as mariadb_port:
        run_project(
            tmp_path, cases=cases, keycloak=keycloak.url, postgresql=postgresql_port, mariadb=mariadb_port
        )
