"""The policy types that only the PDP runs: JavaScript, and functions in Python."""
