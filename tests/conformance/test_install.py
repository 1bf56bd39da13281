"""Each way of installing gives a whole product, in an empty environment outside the checkout."""

import json
import os
import re
import shutil
import subprocess
import sys
import tarfile
import tomllib
import zipfile
from pathlib import Path

import httpx
import pytest

from tests.support.paths import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
UV = (sys.executable, "-m", "uv", "--quiet")
ON_THE_REALM = ("--realm-file", "realm.json")
JUNK = (".env", "notes.txt", ".venv/pyvenv.cfg", "pep_middleware/__pycache__/a.pyc", "tests/target/A.class")


def run(*command, cwd, status=0):
    result = subprocess.run(
        command, cwd=cwd, env=outside(), stdin=subprocess.DEVNULL, capture_output=True, text=True
    )
    assert result.returncode == status, result.stdout + result.stderr
    return result.stdout if status == 0 else result.stdout + result.stderr


def outside():
    """Our variables, less those that would lead back to the checkout, or the examples to a server."""
    return {key: value for key, value in os.environ.items() if not re.match("PYTHON|KEYCLOAK|GIT_DIR", key)}


def files_of(repository, *options):
    names = run("git", "ls-files", "-z", *options, cwd=repository).split("\0")
    return {name for name in names if (repository / name).is_file()}


class Installation:
    """A new environment with the package and no extra, and a working folder with the examples."""

    def __init__(self, folder, source):
        self.folder = shutil.copytree(ROOT / "examples", folder / "work")
        self.bin = folder / "venv" / "bin"
        run(*UV, "venv", "--seed", "--python", sys.executable, "venv", cwd=folder)
        run(*UV, "pip", "install", "--python", "venv", source, cwd=folder)

    def run(self, program, *arguments, status=0):
        return run(self.bin / program, *arguments, cwd=self.folder, status=status)

    def command(self, *arguments, status=0):
        return self.run("pep-middleware", *arguments, status=status)


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """The checkout as it is now, committed, and then littered as working folders are."""
    folder = tmp_path_factory.mktemp("repository")
    for name in files_of(ROOT, "--cached", "--others", "--exclude-standard"):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, folder / name)
    settings = ("-c", "user.name=test", "-c", "user.email=test@example.com", "-c", "commit.gpgsign=false")
    for step in (["init"], ["add", "."], ["commit", "--no-verify", "--message", "Everything"]):
        run("git", *settings, *step, cwd=folder)
    for name in JUNK:
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).touch()
    return folder


@pytest.fixture(scope="module")
def sources(repository, tmp_path_factory):
    built = tmp_path_factory.mktemp("dist")
    run(*UV, "build", "--sdist", "--wheel", "--python", sys.executable, "--out-dir", built, cwd=repository)
    [wheel], [sdist] = built.glob("*.whl"), built.glob("*.tar.gz")
    return {"wheel": wheel, "sdist": sdist, "git": f"git+{repository.as_uri()}"}


@pytest.fixture(scope="module", params=["wheel", "sdist", "git"])
def installed(request, sources, tmp_path_factory):
    return Installation(tmp_path_factory.mktemp(request.param), sources[request.param])


def test_the_sdist_holds_the_project_and_no_junk(repository, sources):
    with tarfile.open(sources["sdist"]) as sdist:
        held = {name.partition("/")[2] for name in sdist.getnames()}
    assert held == files_of(repository, ":!.ci") | {"PKG-INFO"}


def test_the_wheel_holds_the_package_and_no_more(repository, sources):
    with zipfile.ZipFile(sources["wheel"]) as wheel:
        held = {name for name in wheel.namelist() if ".dist-info/" not in name}
    assert held == files_of(repository, "pep_middleware")


def test_the_adapters_come_from_the_environment(installed):
    script = "from pep_middleware import asgi, client, wsgi; print(wsgi.__file__)"
    assert Path(installed.run("python", "-c", script)).is_relative_to(installed.bin.parent)


def test_demo(installed):
    steps = json.loads(installed.command("demo", "--json"))
    assert [step["status"] for step in steps] == [200, 401, 200, 403, 401, 200]


def test_check(installed):
    assert "credentials.secret" in installed.command("check", "keycloak.json", *ON_THE_REALM)


def test_explain(installed):
    request = ("keycloak.json", "DELETE", "/notes/1", "--user", "bob")
    assert "403 Forbidden (denied)" in installed.command("explain", *request, *ON_THE_REALM, status=1)


def test_test(installed):
    assert " passed, 0 failed" in installed.command("test", "keycloak.json", "cases.csv", *ON_THE_REALM)


def test_schema(installed):
    assert installed.command("schema") == (ROOT / "pep_middleware/keycloak.schema.json").read_text("utf-8")


@pytest.fixture
def served(installed):
    command = [installed.bin / "pep-middleware", "serve", "realm.json", "--port", "0"]
    with subprocess.Popen(
        command, cwd=installed.folder, env=outside(), stdout=subprocess.PIPE, text=True
    ) as server:
        try:
            url = next(line.split()[-1] for line in server.stdout if line.startswith("Pages: "))
            with httpx.Client(base_url=url, follow_redirects=True, trust_env=False, timeout=60) as browser:
                yield browser
        finally:
            server.terminate()


def test_serve_and_its_pages(served):
    discovery = served.get("/realms/notes/.well-known/openid-configuration").json()
    assert served.get(discovery["jwks_uri"]).json()["keys"]
    links = re.findall(r'href="(/realms/notes/.+?)"', served.get("/").text)
    assert "/realms/notes/console/evaluate" in links
    styles = (ROOT / "pep_middleware/pages/styles/base.css").read_text("utf-8")
    for link in ("/", *links):
        page = served.get(link)
        assert (page.status_code, styles in page.text) == (200, True), link


BUILD = "import os, pep_middleware.wsgi as wsgi; wsgi.PolicyEnforcerMiddleware(None, {})"
SHARED_CACHE = "{'shared-cache': {'url': f'unix://{os.getcwd()}/redis.sock', 'secret': 's' * 32}}"
SCRIPT = """
from pep_middleware.pdp import ReferencePDP
pdp = ReferencePDP({"realm": "shop"})
pdp.add_user("alice")
server = pdp.add_resource_server("api", secret="secret")
server.set_resource("Till")
server.set_policy("Script", "js", code="if (1 < 2) $evaluation.grant();")
server.set_permission("Open", policies=["Script"], resources=["Till"])
assert pdp.evaluate("alice", "Till").granted
"""
USES = {
    "the javascript extra": SCRIPT,
    "the opentelemetry extra": BUILD.format("config='keycloak.json', telemetry=True"),
    "the redis extra": BUILD.format(f"config=['keycloak.json', {SHARED_CACHE}]"),
    "Django": "import pep_middleware.django",
    "pytest": "import pep_middleware.testing.plugin",
}


@pytest.mark.parametrize("missing", USES)
def test_what_is_missing_is_named_with_a_command_that_mends_it(missing, sources, tmp_path):
    installed = Installation(tmp_path, sources["wheel"])
    complaint = installed.run("python", "-c", USES[missing], status=1).splitlines()[-1]
    advice = re.search(rf"needs {missing}: pip install ([\w-]+)$", complaint)
    assert advice, complaint
    # Our own name is not on PyPI, so the command must name one of the packages that we depend on.
    declared = [each for extra in PROJECT["optional-dependencies"].values() for each in extra]
    assert any(each.startswith(f"{advice[1]}>=") for each in declared)
    installed.run("pip", "install", "--no-compile", advice[1])
    installed.run("python", "-c", USES[missing])
