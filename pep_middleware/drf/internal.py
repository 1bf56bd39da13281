"""What the commands need of this package. It is not public."""

from ._scopes import scope_of
from ._views import resource_of

__all__ = ["resource_of", "scope_of"]
