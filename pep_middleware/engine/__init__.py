"""Keycloak's policy evaluation as a pure function. Internal.

`evaluation.evaluate(settings, identity, request)` returns what is granted and the votes behind it. It does no
I/O, reads no clock, takes no lock and changes none of its arguments.

- `settings`: a resource server's resources and compiled policies.
- `request`: who asks for what, and when.
- `policies`: the policy types, and `read_policy`, which compiles a policy from Keycloak's JSON.
"""
