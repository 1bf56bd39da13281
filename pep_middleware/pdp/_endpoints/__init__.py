"""Keycloak's HTTP interface."""
