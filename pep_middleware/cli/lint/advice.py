"""Settings that work as written, and are risky."""

from collections.abc import Iterator
from itertools import chain
from typing import Any

from ...config.errors import Problem
from ...config.loading import Settings
from ...config.model import Mode, SslRequired
from ...config.report import Place
from ...config.rules import Rule
from ...config.syntax.am_patterns import covers_every_path
from ...enforcer.paths.matcher import AccessLevel, PathMatcher
from ..apps.route import USUAL_METHODS

_LONG_MILLIS = 60_000


def advice(settings: Settings) -> Iterator[Problem]:
    matcher = PathMatcher(settings)
    risks = chain(_in_keys(settings), *(_in_rule(rule, matcher, settings) for rule in settings.rules))
    return (place.problem(message, is_advice=True) for place, message in risks)


def _in_keys(settings: Settings) -> Iterator[tuple[Place, str]]:
    enforcement, server = settings.enforcement, settings.server
    if settings.secret_in_a_file:
        yield settings.secret_in_a_file, "is written in the file; use ${env.KEYCLOAK_SECRET}"
    decisions, paths = enforcement.decision_cache, enforcement.path_cache
    risks: dict[str, tuple[Any, str]] = {
        "enforcement-mode": (
            enforcement.enforcement_mode is Mode.PERMISSIVE,
            "is PERMISSIVE, so a path that you forget is open; use ENFORCING, and list the public paths",
        ),
        "ssl-required": (
            server.ssl_required is SslRequired.NONE and server.auth_server_url.startswith("http:"),
            "lets the secret and tokens cross any network unencrypted; use https, or EXTERNAL",
        ),
        "realm-public-key": (
            settings.realm_key,
            "stays trusted after the realm withdraws it, and new keys are refused; remove it",
        ),
        "decision-cache": (
            decisions and decisions.max_entries and decisions.lifespan > _LONG_MILLIS,
            "admits a withdrawn permission for over a minute; shorten its 'lifespan'",
        ),
        "path-cache": (
            paths and paths.max_entries and paths.lifespan < 0,
            "never sees a change to a resource; give it a 'lifespan' in milliseconds",
        ),
        "log-claim-values": (
            settings.operations.log_claim_values,
            "puts values from requests into the log; turn it off when you are done",
        ),
    }
    for key, (applies, message) in risks.items():
        if applies:
            yield settings.places[key], message


def _in_rule(rule: Rule, matcher: PathMatcher, settings: Settings) -> Iterator[tuple[Place, str]]:
    pattern = rule.pattern
    if rule.mode is Mode.DISABLED:
        if covers_every_path(pattern.text) if pattern.is_opaque else pattern.is_catch_all:
            fix = "list the public paths instead"
            yield rule.place, f"makes public every path that nothing else covers; {fix}"
        yield from _opened_by_suffix(rule, matcher, settings)
        return
    if rule.mode is Mode.PERMISSIVE:
        yield rule.place, "is PERMISSIVE, so it is open whenever its resource is missing; use ENFORCING"
    requirements = {method: matcher.requirement(method, rule) for method in USUAL_METHODS}
    unlisted = {
        method: needed
        for method, needed in requirements.items()
        if method not in rule.methods and needed.access is AccessLevel.PERMISSION and not needed.scopes
    }
    if strict := [method for method, needed in unlisted.items() if needed.needs_every_scope]:
        yield (
            rule.place,
            f"{', '.join(strict)}: not listed, so every scope of the resource is needed; list them",
        )
    elif set(unlisted) - {"GET"} and any(entry.scopes for entry in rule.methods.values()):
        fix = "list them, or remove 'unlisted-methods'"
        yield rule.place, f"{', '.join(unlisted)}: any one permission on the resource is enough; {fix}"


def _opened_by_suffix(rule: Rule, matcher: PathMatcher, settings: Settings) -> Iterator[tuple[Place, str]]:
    """Warn if a public suffix such as `/*.css` opens files under a guarded prefix, which it outranks."""
    if not rule.pattern.text.rpartition("/")[2].startswith("*."):
        return
    for other in settings.rules:
        if other.mode is not Mode.DISABLED and other.pattern.is_wildcard and not other.pattern.is_catch_all:
            path = next(other.pattern.samples(0)) + rule.pattern.affix
            is_beneath = len(other.pattern.segments) > len(rule.pattern.segments)
            if is_beneath and other.pattern.match(path) is not None and matcher.rule_for(path) is rule:
                fix = "give it a prefix of its own, such as '/static'"
                yield rule.place, f"also makes such files under {other.pattern.text!r} public; {fix}"
