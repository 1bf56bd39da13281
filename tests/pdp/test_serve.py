import json
import socket
import subprocess
import sys

import httpx
from click.testing import CliRunner

from pep_middleware.cli.serve import serve
from tests.pdp.shop import guarded_by, shop_realm
from tests.support.realm_client import UMA, RealmClient, claims_of
from tests.support.realms import SECRET, policy


def write(path, realm):
    path.write_text(json.dumps(realm))
    return str(path)


def test_it_serves_several_realms_and_logs_no_token(tmp_path):
    files = [
        write(tmp_path / "a.json", guarded_by(policy("P", "geo"))),
        write(tmp_path / "b.json", shop_realm("b b")),
    ]
    command = [
        sys.executable,
        "-c",
        "from pep_middleware.cli.serve import serve; serve()",
        *files,
        "--port",
        "0",
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            notice, *realms, pages = (process.stdout.readline() for _ in range(4))
            shop, other = (line.split()[-1] for line in realms)
            with httpx.Client(base_url=shop.replace("/realms", "/auth/realms"), trust_env=False) as http:
                realm_client = RealmClient(http)
                token = realm_client.token("bob")
                asked = [
                    realm_client.grant(UMA, token, audience="api", permission=p) for p in ("Album", "Admin")
                ]
                foreign = http.post(
                    f"{other}/protocol/openid-connect/token?hint={token}",
                    data={"grant_type": UMA, "audience": "api"},
                    headers={"Authorization": f"Bearer {token}"},
                )
                unknown = http.get(f"{shop}s/.well-known/openid-configuration")
                found = realm_client.protection(
                    "GET", "resource_set?name=album+covers", realm_client.service_token()
                )
        finally:
            process.terminate()
        log = process.stderr.read()

    assert "development" in notice
    assert pages == f"Pages: {shop.removesuffix('realms/shop')}\n"
    assert claims_of(token)["iss"] == shop
    assert shop.startswith("http://127.0.0.1:")
    assert [response.status_code for response in (*asked, foreign, unknown)] == [200, 500, 400, 404]
    assert len(found.json()) == 1
    assert "policy_types" in log
    assert token not in log
    assert SECRET not in log


def test_bad_input_exits_with_2(tmp_path):
    good = write(tmp_path / "good.json", shop_realm())
    bad = write(tmp_path / "bad.json", guarded_by(policy("P", "user", users=["zed"])))
    with socket.create_server(("127.0.0.1", 0)) as taken:
        for arguments, message in (
            ([], "Missing argument"),
            ([bad], "there is no user 'zed'"),
            ([str(tmp_path / "none.json")], "no such file"),
            ([good, good], "has the realm 'shop' too"),
            ([good, "--scripts", str(tmp_path / "none")], "cannot be read"),
            ([good, "--url", "localhost"], "--url must be like"),
            ([good, "--port", str(taken.getsockname()[1])], "choose another with --port"),
        ):
            result = CliRunner().invoke(serve, ["--port", "0", *arguments])
            assert (result.exit_code, message in result.output) == (2, True), result.output
