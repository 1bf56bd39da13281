"""From a path to the Keycloak resources that guard it."""
