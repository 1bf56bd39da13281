"""Loads `keycloak.json` into frozen, validated values. Only `ConfigError` is public."""
