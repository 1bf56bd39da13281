"""What the commands need of this package. It is not public."""

from ._guard import names_in

__all__ = ["names_in"]
