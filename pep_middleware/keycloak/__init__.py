"""Keycloak's protocol, written once as flows. The Authorization Client and the enforcer both use it."""
