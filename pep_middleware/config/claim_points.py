"""The `claim-information-point` blocks of a config."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from .model import BuiltInClaims, HttpClaims
from .report import Place, Report, unknown
from .syntax.patterns import Pattern
from .syntax.placeholders import Template

ENTRY_POINT_GROUP = "pep_middleware.claim_providers"


@dataclass(frozen=True, slots=True)
class RequestClaims:
    """Claims that are built from the request, by templates."""

    claims: Mapping[str, tuple[Template, ...]]


@dataclass(frozen=True, slots=True)
class CustomClaims:
    """Claims that the user's own provider function returns."""

    name: str
    provider: Callable[..., Any]
    config: Any = field(repr=False)


ClaimPoint = RequestClaims | HttpClaims | CustomClaims


def read_claim_points(
    block: Any,
    place: Place,
    providers: Mapping[str, Callable[..., Any]] | None,
    report: Report,
    pattern: Pattern | None = None,
) -> tuple[ClaimPoint, ...]:
    """Validate one block. `providers=None` skips custom providers, which the client does not use."""
    if block is None:
        return ()
    if not isinstance(block, dict):
        report.error(place, "must be an object")
        return ()
    points: list[ClaimPoint] = []
    for name, config in block.items():
        if name in BuiltInClaims.model_fields:
            checked = report.check(BuiltInClaims, {name: config}, place)
            if checked and checked.http:
                _check_names(checked.http.claims or {}, place.at("http", "claims"), report)
                _check_parameters(checked.http.headers, pattern, place.at("http", "headers"), report)
                _check_parameters(checked.http.parameters, pattern, place.at("http", "parameters"), report)
                points.append(checked.http)
            elif checked and checked.claims:
                _check_names(checked.claims, place.at("claims"), report)
                _check_parameters(checked.claims, pattern, place.at("claims"), report)
                points.append(RequestClaims(checked.claims))
        elif providers is not None and (provider := _find(name, providers, place.at(name), report)):
            points.append(CustomClaims(name, provider, config))
    return tuple(points)


@cache
def _installed() -> dict[str, EntryPoint]:
    return {point.name: point for point in entry_points(group=ENTRY_POINT_GROUP)}


def _find(
    name: str, providers: Mapping[str, Callable[..., Any]], place: Place, report: Report
) -> Callable[..., Any] | None:
    if name not in providers and name not in _installed():
        valid = [*BuiltInClaims.model_fields, *providers, *_installed()]
        report.error(place, unknown("claim provider", name, valid))
        return None
    try:
        provider = providers[name] if name in providers else _installed()[name].load()
    except Exception as error:
        report.error(place, f"the installed provider cannot be loaded: {error!r}")
        return None
    if not callable(provider):
        report.error(place, "the provider must be a function of (config, request)")
        return None
    return provider


def _check_names(claims: Mapping[str, object], place: Place, report: Report) -> None:
    for name in claims:
        if name.startswith("kc."):
            report.warn(place.at(name), "is never pushed: Keycloak keeps names that start with 'kc.'")


def _check_parameters(
    templates: Mapping[str, tuple[Template, ...]], pattern: Pattern | None, place: Place, report: Report
) -> None:
    if pattern is None:
        return
    for name, values in templates.items():
        for each in (placeholder for value in values for placeholder in value.placeholders):
            if each.source == "request.pathParameter" and each.argument not in pattern.parameters:
                report.error(place.at(name), f"{pattern.text!r} has no parameter {each.argument!r}")
