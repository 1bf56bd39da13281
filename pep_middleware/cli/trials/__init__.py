"""Made-up requests through the real enforcer, for `explain` and `test`."""
