"""A check that removing any check fails a test."""
