"""Keys and rules that load, but can never apply."""

from collections.abc import Iterator
from urllib.parse import quote, unquote

from ...config.errors import Problem
from ...config.loading import Settings
from ...config.model import MethodMode, Mode, ScopesMode, UnlistedMethods
from ...config.rules import Rule
from ...enforcer.paths.ids import unusual_id
from ...enforcer.paths.matcher import PathMatcher


def unused_settings(settings: Settings) -> Iterator[Problem]:
    matcher = PathMatcher(settings)
    depth = max((len(rule.pattern.segments) for rule in settings.rules), default=0)
    for rule in settings.rules:
        yield from _shadowed(rule, matcher, depth)
        yield from _unused_parts(rule, settings)
        if rule.mode is not Mode.DISABLED and (advice := id_advice(rule.pattern.text)):
            yield rule.place.at("path").problem(advice, is_advice=True)
    yield from _unused_keys(settings)


def id_advice(pattern: str) -> str | None:
    usual = unusual_id(pattern)
    return usual and f"does not guard the canonical form {usual!r}; write that, if the route converts this id"


def _shadowed(rule: Rule, matcher: PathMatcher, depth: int) -> Iterator[Problem]:
    if rule.pattern.is_opaque or rule.pattern.is_catch_all:
        return
    winners = [matcher.rule_for(path) for path in rule.pattern.samples(depth)]
    if not any(winner is rule for winner in winners):
        names = " and ".join(sorted({repr(winner.pattern.text) for winner in winners if winner}))
        message = f"{rule.pattern.text!r} can never apply, because every path goes to {names}"
        yield rule.place.problem(f"{message}; remove it, or narrow what beats it")


def _unused_parts(rule: Rule, settings: Settings) -> Iterator[Problem]:
    enforcement, place = settings.enforcement, rule.place
    if rule.mode is Mode.DISABLED:
        for key, value in (("scopes", rule.scopes), ("claim-information-point", rule.claim_points)):
            if value:
                yield place.at(key).problem("has no effect on a DISABLED path; remove one of the two")
        return
    fix = "move them into 'methods'"
    if rule.scopes and (rule.unlisted_methods or enforcement.unlisted_methods) is UnlistedMethods.DENY:
        yield place.at("scopes").problem(f"are for unlisted methods, which are denied; {fix}")
    elif rule.scopes and enforcement.http_method_as_scope:
        yield place.at("scopes").problem(f"give way to 'http-method-as-scope'; {fix}")
    for method, entry in rule.methods.items():
        is_public = entry.enforcement_mode is MethodMode.DISABLED
        if entry.scopes and (is_public or entry.scopes_enforcement_mode is ScopesMode.DISABLED):
            key = "enforcement-mode" if is_public else "scopes-enforcement-mode"
            message = f"are never checked, because {key!r} is DISABLED; remove one of the two"
            yield rule.method_places[method].at("scopes").problem(message)
    deny_path = unquote(enforcement.on_deny_redirect_to or "").split("?")[0]
    if rule.pattern.is_exact and rule.pattern.text == deny_path:
        yield place.problem("never guards a GET: the deny page is open to all; remove it, or move the page")


def _unused_keys(settings: Settings) -> Iterator[Problem]:
    enforcement, places = settings.enforcement, settings.places
    if enforcement.on_deny_redirect_to and enforcement.bearer_only and not enforcement.deny_page:
        yield places["on-deny-redirect-to"].problem("is never used with 'bearer-only'; remove one of the two")
    if not settings.cors.enable_cors:
        for key in settings.cors.key_names():
            if key.startswith("cors-") and key in places:
                yield places[key].problem("has no effect; set 'enable-cors' to true, or remove it")
    ending = f"/realms/{quote(settings.server.realm, safe='')}"
    for issuer in settings.server.issuer:
        if not issuer.rstrip("/").endswith(ending):
            message = f"{issuer!r} is no issuer of this realm; it must end with {ending!r}"
            yield places["issuer"].problem(message)
