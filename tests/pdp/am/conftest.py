import json
import subprocess
import sys
from contextlib import closing

import pytest

from pep_middleware.pdp import ReferencePDP
from tests.pdp.am.clinic import Am, clinic_realm


@pytest.fixture(scope="session")
def served(tmp_path_factory):
    """One `pep-middleware serve` for all tests. The realm is its second, so that routing is put to use."""
    folder = tmp_path_factory.mktemp("am")
    (folder / "other.json").write_text(json.dumps({"realm": "other"}))
    (folder / "alpha.json").write_text(json.dumps(clinic_realm()))
    program = "from pep_middleware.cli.serve import serve; serve()"
    command = [sys.executable, "-c", program, folder / "other.json", folder / "alpha.json", "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as process:
        try:
            *_, issuer = (process.stdout.readline() for _ in range(3))
            with closing(Am(issuer.split()[-1].removesuffix("/realms/alpha"))) as client:
                yield client
        finally:
            process.terminate()


@pytest.fixture
def clinic():
    return ReferencePDP(clinic_realm())


@pytest.fixture
def am(clinic):
    return Am(transport=clinic.transport)
