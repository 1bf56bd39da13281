"""Measures the enforcer beside its peers on real Keycloak. Exits 1 if a target is missed."""

import argparse
import os
import platform
import sys
from contextlib import closing

from tests.conformance.keycloak_server import Keycloak, start_keycloak

from .am_patterns import many_am_patterns
from .attributes import attribute_rules
from .environment import prepared
from .in_process import first_sight, many_paths, warm_requests
from .large_server import large_server
from .lists import filtering_a_list
from .memory import flat_memory
from .over_http import new_urls_under_load, repeats_under_load
from .policy_sync import local_requests
from .sessions import session_requests
from .sharing import withdrawal

_PARTS = {
    part.__name__: part
    for part in (
        new_urls_under_load,
        local_requests,
        warm_requests,
        session_requests,
        many_paths,
        first_sight,
        filtering_a_list,
        attribute_rules,
        many_am_patterns,
        withdrawal,
        repeats_under_load,
        flat_memory,
        large_server,
    )
}


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=_PARTS, default=list(_PARTS))
    chosen = parser.parse_args().only
    print(f"Python {platform.python_version()} on {platform.machine()}, {os.cpu_count()} cores")
    url, all_met = os.environ.get("KEYCLOAK_URL"), True
    with closing(Keycloak(url)) if url else start_keycloak() as keycloak, prepared(keycloak) as environment:
        for name in chosen:
            for figure in _PARTS[name](environment):
                print(figure, flush=True)
                all_met &= figure.met
    return 0 if all_met else 1


if __name__ == "__main__":
    sys.exit(main())
