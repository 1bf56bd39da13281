import pytest

from tests.cli.live import *  # noqa: F403
from tests.support.commands import config, run, run_json, write
from tests.support.configs import NOTES, REALM_FILE
from tests.support.examples import serving


@pytest.fixture(scope="module")
def url():
    with serving(REALM_FILE) as url:
        yield url


@pytest.mark.parametrize(
    "command",
    [
        ("check", "keycloak.json", "--server"),
        ("explain", "keycloak.json", "GET", "/notes", "--user", "bob"),
        ("test", "keycloak.json", "cases.csv"),
    ],
    ids=lambda command: command[0],
)
def test_an_unreachable_server_exits_with_3(nowhere, command):
    config(NOTES, auth_server_url=nowhere)
    write("cases.csv", "user,method,path,expect,password\nbob,GET,/notes,deny,bob")
    code, report = run_json(*command, env={"PEP_PASSWORD": "bob"})
    assert (code, nowhere in str(report)) == (3, True)


def test_an_outage_is_no_denial(nowhere):
    config(NOTES, auth_server_url=nowhere, user_managed_access={})
    write("cases.csv", "user,method,path,expect\n,GET,/notes,deny")
    assert run("test", "keycloak.json", "cases.csv").exit_code == 3
    assert run("explain", "keycloak.json", "GET", "/notes").exit_code == 3
    assert run("check", "keycloak.json").exit_code == 0
