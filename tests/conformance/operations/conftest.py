import pytest

from tests.conformance.operations.realm import imported
from tests.conformance.operations.redis_server import PASSWORD
from tests.conformance.operations.worker_pool import WorkerPool
from tests.conformance.operations.workers import logged, serving, side_by_side
from tests.table.realms import SECRET


@pytest.fixture(scope="session")
def pool_realm(keycloak):
    with imported(keycloak, "operations-pool") as realm:
        yield realm


@pytest.fixture(scope="session")
def pool_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pool")
    yield folder
    log = logged(folder)
    assert [leak for leak in ("eyJ", SECRET, PASSWORD, "Traceback", "was raised") if leak in log] == []


@pytest.fixture(scope="session")
def four_workers(pool_folder):
    """Two that gunicorn has forked, then two under uvicorn."""
    forked = serving("sync", pool_folder, processes=2)
    with side_by_side(forked, serving("async", pool_folder), serving("async", pool_folder)) as workers:
        assert len({worker.pid for worker in workers}) == 4
        yield workers


@pytest.fixture
def pool(pool_realm, four_workers, pool_folder):
    with WorkerPool(pool_realm, four_workers, pool_folder) as pool:
        yield pool


@pytest.fixture(params=[0, 2], ids=["sync", "async"])
def first(request):
    """The number of the worker that learns something before the others."""
    return request.param
