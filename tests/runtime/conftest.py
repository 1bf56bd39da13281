from functools import partial

import anyio
import pytest

from pep_middleware.runtime.flows import run, run_async


@pytest.fixture(params=["threads", "asyncio", "trio"])
def drive(request):
    """A function that runs a flow, and returns its result."""
    if request.param == "threads":
        return run
    return partial(anyio.run, run_async, backend=request.param)
