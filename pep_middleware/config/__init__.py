"""`keycloak.json` to frozen, validated values. Internal: only `ConfigError` is public."""
