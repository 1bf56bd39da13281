"""Answers and policies that depend on the version of Keycloak. docs/java-differences.md describes them."""

import math

V22, V24, V25, V26_4 = (22, 0, 5), (24, 0, 5), (25, 0, 6), (26, 4, 0)
LATEST = (math.inf,)  # Also the reference PDP's version.


def for_version(version, expected):
    """The answer for `version`. In a dict, each answer is under the last version that was seen to give it."""
    if not isinstance(expected, dict):
        return expected
    return expected[min(last for last in expected if version <= last)]


def acme_policy(version):
    """The type and config of a policy that grants if the pushed claim `org` is `acme`."""
    if version <= V22:  # Its regex policy reads only the token.
        return "script-pushed-org.js", {}
    return "regex", {"targetClaim": "org", "pattern": "^acme$", "targetContextAttributes": "true"}
