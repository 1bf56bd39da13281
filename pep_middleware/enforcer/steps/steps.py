"""From a path and a caller to an admission. Read `Steps.run` from the top."""

import math
from collections.abc import Sequence

from ...attributes.responses import ResponseFilter
from ...keycloak.errors import KeycloakError
from ...keycloak.values import Permission
from ...runtime.flows import Flow
from ..admissions.admission import GRANTED_BY, Admission, Findings
from ..components import Components, View
from ..decision import Reason, Refused
from ..paths.matcher import AccessLevel, PathMatch
from ..permissions.attributes import check_attributes
from ..permissions.authorizer import Lacking
from ..permissions.matching import PushedClaims, scopes_on_all, usable_permissions
from ..permissions.required import (
    PUBLIC,
    TOKEN_IS_ENOUGH,
    Exemption,
    PathPermission,
    find_resources,
    permissions_on,
    without_resource,
)
from ..permissions.source import Grant
from ..permissions.step_up import check_authentication
from ..request.raw import RawRequest
from ..request.recorded import RecordedRequest
from ..resources.listing import ResourceMatch
from ..resources.recorded import RecordedResources
from ..tokens.caller import Anonymous, Caller, Verified

_DENY_PAGE = Exemption(Reason.DENY_PAGE, "the page that refusals lead to is open to all")


class Steps:
    """Judges one request. Each step raises `Refused`, or returns what the next one needs."""

    def __init__(
        self, components: Components, view: View, request: RawRequest, caller: Caller, findings: Findings
    ) -> None:
        self._components = components
        self._bearer_only = components.settings.enforcement.bearer_only
        self._authorizer = view.authorizer
        self._resources = RecordedResources(view.resolver)
        self._raw = request
        self.request = RecordedRequest(request)
        self._caller = caller
        self._findings = findings

    def run(self, *, is_deny_page: bool, gets_ticket: bool) -> Flow[Admission]:
        """The admission. With `gets_ticket`, an anonymous caller's refusal says what they would need."""
        guarded = self._match_path()
        needed: Exemption | list[PathPermission] | None = self._exemption(guarded, is_deny_page=is_deny_page)
        signed_in_until = math.inf
        if needed is None:
            signed_in_until = self._check_step_up(guarded)
            needed = yield from self._find_required(guarded, gets_ticket=gets_ticket)

        if isinstance(needed, Exemption):
            grant = yield from self._exempt(needed)
            reason, detail = needed.reason, needed.detail
        else:
            grant = yield from self._authorize(needed)
            reason, detail = Reason.GRANTED, GRANTED_BY.get(grant.source, "the permission is granted")

        filters, permissions = yield from self._check_attributes(needed, grant.permissions)
        shadowed_ids = yield from self._resources.shadowed_ids(permissions, self._findings.resources)
        rule = self._findings.path_match.rule if self._findings.path_match else None
        operations = self._components.settings.operations
        return Admission(
            decision=self._findings.decision(
                self._raw,
                self._caller,
                reason,
                detail,
                allowed=True,
                permissions=permissions,
                dry_run=operations.dry_run,
                logs_claim_values=operations.log_claim_values,
            ),
            # A response's filter belongs to its own request.
            expires=0.0 if filters else min(grant.expires, self._resources.expires, signed_in_until),
            needs_token=not isinstance(needed, Exemption) or needed.needs_token,
            confirms_session=grant.confirms_session,
            rule=rule,
            resources=self._findings.resources,
            shadowed_ids=shadowed_ids,
            claims=self._findings.claims if self._components.claims.points_for(rule) else {},
            filters=filters,
        )

    def _match_path(self) -> list[PathMatch]:
        """Find the rule for each way in which a router may read the path. Return the guarded ones."""
        try:
            matches = self._components.matcher.matches(self.request)
        except Refused:
            if not self._components.is_disabled:
                raise
            return []
        guarded = [each for each in matches if each.requirement.access is not AccessLevel.PUBLIC]
        self._findings.path_matches = matches
        self._findings.look_at((guarded or matches)[0])
        return guarded

    def _exemption(self, guarded: list[PathMatch], *, is_deny_page: bool) -> Exemption | None:
        """What the config alone says admits the request."""
        if self._findings.path_matches and not guarded:
            return PUBLIC
        if is_deny_page:
            return _DENY_PAGE
        if self._components.is_disabled:
            return Exemption(Reason.ENFORCEMENT_DISABLED, "enforcement is disabled", self._bearer_only)
        return None

    def _check_step_up(self, guarded: list[PathMatch]) -> float:
        """Until when the caller's sign-in is recent enough."""
        until = math.inf
        now = self._components.realm.now()
        for path_match in guarded:
            try:
                until = min(until, check_authentication(path_match, self._caller, now))
            except Refused:
                self._findings.look_at(path_match)
                raise
        return until

    def _find_required(
        self, guarded: list[PathMatch], *, gets_ticket: bool
    ) -> Flow[Exemption | list[PathPermission]]:
        """The permissions for all the path's readings or, if there is none, the strictest exemption."""
        caller = self._caller
        # A caller with no valid token costs the server nothing, unless its answer could help them.
        if isinstance(caller, Anonymous) and not gets_ticket and not all(map(self._may_be_public, guarded)):
            raise caller.refusal()
        found: list[Exemption | list[PathPermission]] = []
        for path_match in guarded:
            found.append((yield from self._required_by(path_match)))
            if found[-1] is not TOKEN_IS_ENOUGH:
                for variant in (yield from self._resources.named_variants(path_match)):
                    found.append((yield from self._required_by(variant)))
        required: list[PathPermission] = []
        for permissions in found:
            if not isinstance(permissions, Exemption):
                required += [each for each in permissions if not any(map(each.is_same_as, required))]
        if not required:
            return max(
                (each for each in found if isinstance(each, Exemption)), key=lambda each: each.needs_token
            )
        if isinstance(caller, Anonymous) and not gets_ticket:
            raise caller.refusal()
        return required

    def _may_be_public(self, path_match: PathMatch) -> bool:
        exemption = without_resource(path_match, bearer_only=self._bearer_only)
        return exemption is not None and not exemption.needs_token

    def _required_by(self, path_match: PathMatch) -> Flow[Exemption | list[PathPermission]]:
        self._findings.look_at(path_match)
        if path_match.requirement.access is AccessLevel.TOKEN and isinstance(self._caller, Verified):
            return TOKEN_IS_ENOUGH
        try:
            match = yield from find_resources(self._resources, path_match, self._caller.token)
            self._findings.look_at(path_match, match)
            if match is None and (exemption := without_resource(path_match, bearer_only=self._bearer_only)):
                return exemption
            return (yield from permissions_on(self._resources, path_match, match))
        except Refused:
            if isinstance(self._caller, Anonymous):  # They learn only that they need a token.
                raise self._caller.refusal() from None
            raise

    def _exempt(self, exemption: Exemption) -> Flow[Grant]:
        """What a caller holds on a path that needs no permission: whatever their RPT has for it."""
        caller = self._caller
        nothing = Grant((), "config", expires=math.inf)
        if isinstance(caller, Anonymous):
            if exemption.needs_token:
                raise caller.refusal()
            return nothing
        if not caller.token.permissions or not self._findings.path_matches:
            return nothing
        path_match = self._findings.path_matches[0]
        try:
            # A public path costs the server no lookup for each URL.
            is_public = path_match.requirement.access is AccessLevel.PUBLIC
            match = yield from self._resources.resolve(path_match, narrow=not is_public)
            if match is None:
                return nothing
            claims = yield from self._gather_claims(path_match, match)
        except (KeycloakError, Refused):  # The request is admitted anyway.
            return Grant((), "config")
        usable = usable_permissions(caller.token.permissions, match.resources, claims)
        return Grant(tuple(usable), "config", expires=caller.token.expires)

    def _authorize(self, required: list[PathPermission]) -> Flow[Grant]:
        """All the grants as one. Raises `Lacking` if a permission is missing."""
        for each in required:
            each.claims = yield from self._gather_claims(each.path_match, each.resource_match)
        if isinstance(self._caller, Anonymous):
            raise Lacking(self._caller.reason, self._caller.detail, required)
        findings = self._findings
        grants: list[Grant] = []
        for each in required:
            findings.look_at(each.path_match, each.resource_match)
            findings.scopes = each.requirement.scopes
            findings.source = "server"  # In case it fails.
            grant, refused = yield from self._authorizer.decide(self._caller, each)
            findings.source = grant.source
            findings.note = grant.note
            if refused is not None and refused.reason is Reason.DENIED:
                raise Lacking(refused.reason, refused.detail, required)
            if refused is not None:
                raise refused
            grants.append(grant)
        findings.source = next((each.source for each in reversed(grants) if each.source != "token"), "token")
        return Grant(
            permissions=tuple(dict.fromkeys(held for each in grants for held in each.permissions)),
            source=findings.source,
            expires=min(each.expires for each in grants),
            confirms_session=any(each.confirms_session for each in grants),
        )

    def _gather_claims(self, path_match: PathMatch, match: ResourceMatch) -> Flow[PushedClaims]:
        sources = self._components.claims
        if not sources.points_for(path_match.rule):
            return {}
        parameters = (path_match.rule or match).pattern.match(path_match.path) or {}
        self._findings.claims = yield from sources.gather(
            path_match.rule, self.request, self._caller.token, parameters
        )
        return self._findings.claims

    def _check_attributes(
        self, needed: Exemption | Sequence[PathPermission], held: tuple[Permission, ...]
    ) -> Flow[tuple[tuple[ResponseFilter, ...], tuple[Permission, ...]]]:
        """The response's filters, and the caller's permissions with any that a rule list asked about."""
        if not self._components.settings.rule_lists or self._components.is_disabled:
            return (), held
        caller = self._caller
        more: tuple[Permission, ...] | None = None

        def granted_scopes() -> Flow[frozenset[str]]:
            nonlocal more
            if isinstance(needed, Exemption) or isinstance(caller, Anonymous):
                return frozenset()
            if more is None:
                more = yield from self._authorizer.all_scopes(caller, needed[0])
            return scopes_on_all(held + more, needed[0].resources)

        rule_lists = self._components.rule_lists
        filters = yield from check_attributes(
            rule_lists, self._findings.path_matches, caller.token, granted_scopes
        )
        return filters, tuple(dict.fromkeys(held + (more or ())))
