"""Finding the caller's token, verifying it, and checking that its session is alive."""
