"""Telling a cached admission from one that the steps made."""

from contextlib import contextmanager

import pytest

from pep_middleware.enforcer.steps.steps import Steps


@contextmanager
def pipeline_runs():
    """Gives the list of the paths that the steps judge within the block."""
    paths, run = [], Steps.run

    def noting(self, **keywords):
        paths.append(self.request.path_for_patterns)
        return run(self, **keywords)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Steps, "run", noting)
        yield paths


def never_caching(site):
    """Makes a site run the steps for every request."""
    call = site.call

    def in_a_new_epoch(spec):
        with site.components.epoch.change():
            pass
        return call(spec)

    site.call = in_a_new_epoch
    return site
