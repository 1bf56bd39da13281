"""A reference decision point: Keycloak's answers for a realm export, with no server."""

from ..engine.results import Permission, ResourceResult, Vote
from ._building import ResourceServer
from ._errors import PDPError
from ._evaluation import Evaluation
from ._policies.custom import PolicyContext
from ._reference import ReferencePDP

__all__ = [
    "Evaluation",
    "PDPError",
    "Permission",
    "PolicyContext",
    "ReferencePDP",
    "ResourceResult",
    "ResourceServer",
    "Vote",
]
