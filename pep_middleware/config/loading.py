"""Loading a config into frozen, validated settings."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar
from urllib.parse import urlsplit

from cryptography.hazmat.primitives.asymmetric.types import PublicKeyTypes

from . import model
from .attribute_model import RuleList
from .attribute_rules import read_rule_lists
from .claim_points import ClaimPoint, read_claim_points
from .credentials.client import AssertionKey, ClientSecret, algorithms_for, read_credentials
from .credentials.keystores import read_public_key
from .credentials.tls import TlsSource, check_ssl_required, read_tls
from .deny_page import read_deny_page
from .errors import Problem
from .fields import Section
from .report import Place, Report
from .rules import Rule, read_rules
from .sources import ConfigSource, Document, merge_sources

if TYPE_CHECKING:
    from ..pages.deny import DenyTemplate

_LOOPBACK = re.compile(r"(?:.+\.)?localhost|127(?:\.[0-9]+){3}|::1")

S = TypeVar("S", bound=Section)


@dataclass(frozen=True, slots=True)
class Settings:
    """A whole config, validated."""

    server: model.Server
    credentials: ClientSecret | AssertionKey
    tls: TlsSource
    tokens: model.Tokens
    realm_key: PublicKeyTypes | None
    browsers: model.Browsers
    cors: model.Cors
    enforcement: model.Enforcement
    deny_page: "DenyTemplate | None"
    matching: model.Matching
    operations: model.Operations
    rules: tuple[Rule, ...]
    claim_points: tuple[ClaimPoint, ...]
    rule_lists: tuple[RuleList, ...]
    warnings: tuple[Problem, ...]
    places: Mapping[str, Place]
    """Where each key that is set was written."""
    secret_in_a_file: Place | None


def load(
    config: ConfigSource,
    providers: Mapping[str, Callable[..., Any]] | None = None,
    *,
    fallback_secret: str | None = None,
) -> Settings:
    """Load a config, with no network call. Raise `ConfigError` with every problem.

    `fallback_secret` stands for an unset variable in the client's secret, where no real server will be asked.
    The secret of `sign-in` may then be unset too.
    """
    report = Report()
    document = merge_sources(config, report, fallback_secret)

    def section(kind: type[S]) -> S | None:
        data = {key: document.values[key] for key in kind.key_names() if key in document.values}
        return report.check(kind, data, document.home, document.places)

    server = section(model.Server)
    credentials = read_credentials(document, report, server.resource if server else None)
    tls = section(model.Tls)
    tls_source = read_tls(tls, document, report) if tls else None
    tokens = section(model.Tokens)
    realm_key = _realm_key(tokens, document, report) if tokens else None
    browsers = section(model.Browsers)
    cors = section(model.Cors)
    enforcement = section(model.Enforcement)
    deny_page = read_deny_page(enforcement, document, report) if enforcement else None
    operations = section(model.Operations)
    matching = section(model.Matching)
    is_am = matching is not None and matching.pattern_syntax is model.PatternSyntax.AM
    rules = read_rules(document.paths if matching else (), providers, report, is_am=is_am)
    if matching and matching.case_sensitive is False and not is_am:
        report.error(document.place("case-sensitive"), "can be false only with 'pattern-syntax': 'AM'")
    if is_am and enforcement and enforcement.lazy_load_paths:
        report.warn(document.place("lazy-load-paths"), "finds no narrower resource under an AM pattern")
    if enforcement and enforcement.policy_sync and enforcement.lazy_load_paths:
        report.error(document.place("policy-sync"), "copies all resources, so remove 'lazy-load-paths'")
    key = "claim-information-point"
    claim_points = read_claim_points(document.values.get(key), document.place(key), providers, report)
    with_attributes = [(rule.pattern.text, rule.attributes) for rule in rules if rule.attributes]
    rule_lists = read_rule_lists(document, with_attributes, report)
    if server:
        check_ssl_required(server, document, report)
    if enforcement:
        _warn_if_all_or_nothing_is_admitted(enforcement, rules, document, report)
    if browsers and enforcement:
        _check_sign_in(browsers, enforcement, document, report)
    if operations:
        _warn_about_operations(operations, document, report)
    report.raise_problems()
    assert server and credentials and tls_source and tokens and cors  # noqa: PT018
    assert browsers and enforcement and matching and operations  # noqa: PT018
    return Settings(
        server,
        credentials,
        tls_source,
        tokens,
        realm_key,
        browsers,
        cors,
        enforcement,
        deny_page,
        matching,
        operations,
        rules,
        claim_points,
        rule_lists,
        tuple(report.warnings),
        document.places,
        document.secret_in_a_file,
    )


def _realm_key(tokens: model.Tokens, document: Document, report: Report) -> PublicKeyTypes | None:
    if tokens.realm_public_key is None:
        return None
    try:
        key = read_public_key(tokens.realm_public_key)
        if not algorithms_for(key):
            raise ValueError("is not a kind of key that signs tokens")
    except ValueError as error:
        report.error(document.place("realm-public-key"), str(error))
        return None
    return key


def _check_sign_in(
    browsers: model.Browsers, enforcement: model.Enforcement, document: Document, report: Report
) -> None:
    if browsers.sign_in_url is not None and not enforcement.deny_page:
        report.warn(document.place("sign-in-url"), "has no effect; set 'deny-page' to true")
    if browsers.sign_in is None:
        return
    place, url = document.place("sign-in"), urlsplit(browsers.sign_in.base_url)
    if enforcement.bearer_only:
        report.error(place, "redirects browsers, which 'bearer-only' forbids; remove one")
    if browsers.sign_in_url is not None:
        report.error(
            document.place("sign-in-url"), "is for an app with its own login; remove it or 'sign-in'"
        )
    if url.scheme == "http" and not _LOOPBACK.fullmatch(url.hostname or ""):
        report.advise(
            place.at("base-url"), "is plain http, so the session cookie can be read on its way; use https"
        )


def _warn_about_operations(operations: model.Operations, document: Document, report: Report) -> None:
    if operations.dry_run:
        effect = "is on: refusals are only logged, and every request is admitted"
        report.advise(document.place("dry-run"), f"{effect}; remove it when the log shows no surprise")
    if operations.backchannel_logout_path and not operations.shared_cache:
        message = "without 'shared-cache', only the process that gets a logout knows of it; add one"
        report.advise(document.place("backchannel-logout-path"), message)


def _warn_if_all_or_nothing_is_admitted(
    enforcement: model.Enforcement, rules: tuple[Rule, ...], document: Document, report: Report
) -> None:
    if enforcement.enforcement_mode is model.Mode.DISABLED:
        report.advise(document.place("enforcement-mode"), "is DISABLED: no policy is enforced; use ENFORCING")
    elif enforcement.unlisted_methods is model.UnlistedMethods.DENY and not any(r.methods for r in rules):
        message = "is DENY, but no path lists a method, so all are refused"
        report.warn(document.place("unlisted-methods"), message)
    elif (
        enforcement.lazy_load_paths
        and all(rule.mode is model.Mode.DISABLED for rule in rules)
        and any(rule.pattern.is_catch_all for rule in rules)
    ):
        report.warn(document.place("lazy-load-paths"), "with only a DISABLED '/*', every path is public")
