"""My resources, where a user shares resources and answers requests for access."""
