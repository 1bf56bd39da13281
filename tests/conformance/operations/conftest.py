import uuid

import pytest

from tests.conformance.operations.realm import imported
from tests.conformance.operations.redis_server import PASSWORD
from tests.conformance.operations.worker_pool import WorkerPool
from tests.conformance.operations.workers import four_serving, logged
from tests.table.realms import SECRET


@pytest.fixture(scope="session")
def pool_realm(keycloak):
    with imported(keycloak, f"operations-pool-{uuid.uuid4().hex[:8]}") as realm:
        yield realm


@pytest.fixture(scope="session")
def pool_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pool")
    yield folder
    log = logged(folder)
    assert [leak for leak in ("eyJ", SECRET, PASSWORD, "Traceback", "was raised") if leak in log] == []


@pytest.fixture(scope="session")
def four_workers(pool_folder):
    with four_serving(pool_folder) as workers:
        yield workers


@pytest.fixture
def pool(pool_realm, four_workers, pool_folder):
    with WorkerPool(pool_realm, four_workers, pool_folder) as pool:
        yield pool


@pytest.fixture(params=[0, 2], ids=["sync", "async"])
def first(request):
    """The number of the worker that learns something before the others."""
    return request.param
