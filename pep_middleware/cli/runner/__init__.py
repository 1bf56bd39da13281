"""Runs described requests through the real enforcer, for `explain` and `test`."""
