"""Permissions and attribute rules on the fields of a Strawberry, Ariadne or Graphene schema."""

from ..config.extras import needs_package

try:
    from ._guard import guard
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        f"{__name__} {needs_package('GraphQL', 'graphql-core')}", name=error.name
    ) from error

__all__ = ["guard"]
