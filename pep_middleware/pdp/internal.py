"""What the commands and the pytest plugin use of the PDP beyond its public API. Not for applications."""

import time
from collections.abc import Callable, Mapping
from socket import socket
from socketserver import BaseServer

from ._backend import backend_of as backend_of
from ._endpoints.client_auth import SECRET_METHOD as SECRET_METHOD
from ._endpoints.messages import Call as Call
from ._endpoints.messages import Reply as Reply
from ._exports.documents import YAML_SUFFIXES as YAML_SUFFIXES
from ._exports.documents import read_source as read_source
from ._exports.exports import Export as Export
from ._exports.exports import Exports as Exports
from ._exports.exports import gc_paused
from ._exports.yaml_text import load_yaml as load_yaml
from ._oidc.keys import KeyRing
from ._policies.providers import PolicyProviders
from ._realm.model import with_composites as with_composites
from ._reference import ReferencePDP
from ._state import State as State
from ._transport import Transport as Transport


def load_state(export: Export) -> State:
    """Read an export with no scripts, to look at its settings. Its warnings are in the state's report."""
    with gc_paused():
        return State(export.load(), PolicyProviders({}, {}), "", KeyRing(), time.time)


def make_http_server(
    listener: socket, pdps: Mapping[str, ReferencePDP], log: Callable[[str], None]
) -> BaseServer:
    """Return a threaded server for the endpoints and pages of `pdps`, which are keyed by realm name."""
    from ._http_server import make_threaded_server  # Werkzeug and Jinja are slow to import.

    return make_threaded_server(listener, pdps, log)
