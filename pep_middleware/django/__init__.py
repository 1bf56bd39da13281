"""The policy enforcer for Django, sync or async."""

from importlib.util import find_spec

from ..config.extras import needs_package

if find_spec("django") is None:
    raise ModuleNotFoundError(f"{__name__} {needs_package('Django', 'django')}", name="django")

from ._guards import requires
from ._middleware import PolicyEnforcerMiddleware
from ._rows import RowGuard

__all__ = ["PolicyEnforcerMiddleware", "RowGuard", "requires"]
