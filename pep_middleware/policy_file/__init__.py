"""The policy file: a resource server's settings in a form that a person can review. Internal.

- `model`: its keys, from which its JSON Schema is made.
- `checking`: its faults, each with its line.
- `to_settings` and `from_settings`: the conversions to and from Keycloak's settings.
"""
