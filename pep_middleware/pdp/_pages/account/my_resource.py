"""One resource in My resources: who has access, sharing it, and revoking."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

from werkzeug.exceptions import NotFound
from werkzeug.wrappers import Response

from ....config.errors import ConfigError
from ..._am.conditions import Expression
from ..._am.expiry import expiry_of, with_expiry
from ..._authz.granting import give, take_back
from ..._errors import PDPError
from ..common import noting
from ..context import Route
from .chains import chains_of
from .resource_views import Holding, requests_on
from .session import Account, in_utc, signed_in


@dataclass(frozen=True, slots=True)
class _Typed:
    person: str = ""
    scopes: Sequence[str | None] = ()
    expiry: str = ""


@signed_in
def _show(account: Account, key: str) -> Response:
    holding, typed = _find(account, key), _Typed()
    if grant := holding.my_grant_to(account.visit.request.args.get("change", "")):
        end = expiry_of(grant.condition)
        expiry = "" if end is None else f"{in_utc(end):%Y-%m-%dT%H:%M}"
        user = account.visit.state.realm.user_behind(grant.recipient)
        typed = _Typed(user.username, list(grant.shares), expiry)
    return _page(account, holding, typed, {})


@signed_in
def _share(account: Account, key: str) -> Response:
    holding, form, realm = _find(account, key), account.visit.request.form, account.visit.state.realm
    typed = _Typed(form.get("person", ""), form.getlist("scope"), form.get("expiry", ""))
    errors: dict[str, str] = {}
    recipient = ""
    with noting(errors, "person"):
        recipient = _recipient(account, holding, typed.person)
    with noting(errors, "expiry"):
        condition = _condition(holding, recipient, typed.expiry)
    if holding.resource.scopes and not typed.scopes:
        errors["scope"] = "Tick at least one scope."
    if not errors:
        with noting(errors, "scope"):
            scopes = typed.scopes or [None]
            give(realm, holding.server, holding.resource, account.me, recipient, scopes, condition)
            return account.report("shared", key)
    return _page(account, holding, typed, errors)


@signed_in
def _revoke(account: Account, key: str) -> Response:
    holding, form = _find(account, key), account.visit.request.form
    link = (form.get("from"), form.get("to"))
    if grant := next(
        (each for each in holding.grants if (each.policy.grantor, each.recipient) == link), None
    ):
        take_back(holding.server, grant)
    elif rule := next((each for each in holding.rules if each.id == form.get("rule")), None):
        holding.server.delete_policy(rule)
    else:
        return account.report("gone", key)
    still_concerns_me = holding.is_mine or len(holding.grants) > 1
    return account.report("revoked", key if still_concerns_me else None)


def _find(account: Account, key: str) -> Holding:
    holding = account.holdings.find(key)
    if holding is None:
        raise NotFound("You neither own this resource, nor is it shared with you.")
    return holding


def _page(account: Account, holding: Holding, typed: _Typed, errors: Mapping[str, str]) -> Response:
    held = [scope for scope, counts in holding.my_scopes.items() if counts]
    # A request can be approved for a scope that the resource only inherits. Changing the share must keep it.
    given = (share.scope for share in holding.shares if share.granted and share.scope in typed.scopes)
    offered = [scope for scope in holding.resource.scopes if holding.is_mine or scope in held]
    return account.page(
        "account/my_resource.html",
        400 if errors else 200,
        holding=holding,
        requests=requests_on([holding]) if holding.is_mine else [],
        chains=chains_of(holding),
        can_share=holding.resource.owner_managed and (holding.is_mine or bool(held)),
        offered=list(filter(None, dict.fromkeys((*offered, *given)))),
        typed=typed,
        errors=errors,
    )


def _recipient(account: Account, holding: Holding, typed: str) -> str:
    realm, name = account.visit.state.realm, typed.strip().lower()
    user = realm.users.get(name) or realm.users_by_email.get(name)
    if user is None:
        raise PDPError("No user has this name or email" if name else "Enter a username or an email")
    recipient = realm.identity_of(user)
    if recipient in (account.me, holding.resource.owner):
        raise PDPError(
            "Choose someone other than " + ("yourself" if recipient == account.me else "the owner")
        )
    return recipient


def _condition(holding: Holding, recipient: str, typed: str) -> Expression | None:
    grant, end = holding.my_grant_to(recipient), None
    try:
        if typed.strip():
            moment = datetime.fromisoformat(typed.strip())
            end = int(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp())
            if end <= (now := holding.server.ledger.now()):
                raise PDPError(f"Choose a time after {in_utc(now):%Y-%m-%d %H:%M} UTC, which is now")
        return with_expiry(grant.condition if grant else None, end)
    except (ValueError, ConfigError):
        raise PDPError("Enter a date and time like 2030-12-31 18:00, before the year 6000") from None


ROUTES = (
    Route("account.resource", "account/resources/<key>", _show),
    Route("account.share", "account/resources/<key>", _share, ("POST",)),
    Route("account.revoke", "account/resources/<key>/revoke", _revoke, ("POST",)),
)
