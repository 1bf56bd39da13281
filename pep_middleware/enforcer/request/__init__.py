"""The request: what hooks see of it, and how each server interface provides it."""

from .base import Request

__all__ = ["Request"]
