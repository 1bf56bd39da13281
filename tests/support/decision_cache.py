"""Telling a cached decision from one that the pipeline made."""

from contextlib import contextmanager

import pytest

from pep_middleware.enforcer.pipeline import Pipeline


@contextmanager
def pipeline_runs():
    """Gives the list of the paths that a pipeline decides within the block."""
    paths, decide = [], Pipeline.decide
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            Pipeline, "decide", lambda self, request: paths.append(request.path) or decide(self, request)
        )
        yield paths


def never_caching(site):
    """Makes a `Wsgi` site run the pipeline for every request."""
    site.app._enforcer._source.cached = lambda request: None
    return site
