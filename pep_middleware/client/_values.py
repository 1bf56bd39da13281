"""Kept for programs that import the client's classes from where the first release defined them."""

from . import *  # noqa: F403
