"""`policy-sync`: deciding in this process, from a copy of the resource server's settings.

The answer is always Keycloak's for the copied settings. Wherever that is not certain, `PolicyError` is raised
with the cause, and the server is asked.
"""
