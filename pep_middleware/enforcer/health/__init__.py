"""Whether a worker is ready to decide, and what is degraded."""
