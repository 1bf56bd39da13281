import pytest

from tests.conformance.operations.fleet import Fleet
from tests.conformance.operations.realm import imported
from tests.conformance.operations.redis_server import PASSWORD
from tests.conformance.operations.workers import logged, serving, side_by_side
from tests.table.realms import SECRET


@pytest.fixture(scope="session")
def fleet_realm(keycloak):
    with imported(keycloak, "operations-fleet") as realm:
        yield realm


@pytest.fixture(scope="session")
def fleet_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fleet")
    yield folder
    log = logged(folder)
    assert [leak for leak in ("eyJ", SECRET, PASSWORD, "Traceback", "was raised") if leak in log] == []


@pytest.fixture(scope="session")
def four_workers(fleet_folder):
    """Two that gunicorn has forked, then two under uvicorn."""
    forked = serving("sync", fleet_folder, processes=2)
    with side_by_side(forked, serving("async", fleet_folder), serving("async", fleet_folder)) as workers:
        assert len({worker.pid for worker in workers}) == 4
        yield workers


@pytest.fixture
def fleet(fleet_realm, four_workers, fleet_folder):
    with Fleet(fleet_realm, four_workers, fleet_folder) as fleet:
        yield fleet


@pytest.fixture(params=[0, 2], ids=["sync", "async"])
def first(request):
    """The number of the worker that learns something before the others."""
    return request.param
