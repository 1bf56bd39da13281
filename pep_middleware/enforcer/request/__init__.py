"""The request: how each server interface provides it, what the pipeline reads, and what hooks see."""

from .public import Request

__all__ = ["Request"]
