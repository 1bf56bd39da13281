"""One resource in My resources: who has access, sharing it, and revoking."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

from werkzeug.exceptions import NotFound
from werkzeug.wrappers import Response

from ....config.errors import ConfigError
from ..._am.conditions import Expression, expiry_of, with_expiry
from ..._authz.sharing import revoke_grant, save_grant
from ..._errors import PDPError
from ..context import Route, field_error
from . import consequences
from .chains import chains_of
from .resource_views import ResourceView, requests_on
from .session import Account, in_utc, signed_in


@dataclass(frozen=True, slots=True)
class _ShareForm:
    person: str = ""
    scopes: Sequence[str | None] = ()
    expiry: str = ""


@signed_in
def _show(account: Account, key: str) -> Response:
    view, typed = _find(account, key), _ShareForm()
    if grant := view.my_grant_to(account.ctx.request.args.get("change", "")):
        end = expiry_of(grant.condition)
        expiry = "" if end is None else f"{in_utc(end):%Y-%m-%dT%H:%M}"
        user = account.ctx.state.realm.user_with_identity(grant.recipient)
        typed = _ShareForm(user.username, list(grant.shares), expiry)
    return _page(account, view, typed, {})


@signed_in
def _share(account: Account, key: str) -> Response:
    view, form = _find(account, key), account.ctx.request.form
    typed = _ShareForm(form.get("person", ""), form.getlist("scope"), form.get("expiry", ""))
    errors: dict[str, str] = {}
    recipient = ""
    with field_error(errors, "person"):
        recipient = _recipient(account, view, typed.person)
    with field_error(errors, "expiry"):
        condition = _condition(view, recipient, typed.expiry)
    if view.resource.scopes and not typed.scopes:
        errors["scope"] = "Tick at least one scope."
    if not errors:
        scopes = typed.scopes or [None]
        givable = [scope for scope in scopes if view.is_mine or view.my_scopes.get(scope)]
        if warning := account.warning(
            "Share", view, consequences.of_giving(account, view, recipient, givable)
        ):
            return warning
        with field_error(errors, "scope"):
            save_grant(view.server, view.resource, account.me, recipient, scopes, condition)
            return account.report("shared", key)
    return _page(account, view, typed, errors)


@signed_in
def _revoke(account: Account, key: str) -> Response:
    view, form = _find(account, key), account.ctx.request.form
    link = (form.get("from"), form.get("to"))
    if grant := next((each for each in view.grants if (each.policy.grantor, each.recipient) == link), None):
        revoke_grant(view.server, grant)
    elif rule := next((each for each in view.rules if each.id == form.get("rule")), None):
        if warning := account.warning("Revoke", view, consequences.of_revoking(account, view, rule)):
            return warning
        view.server.delete_policy(rule.id)
    else:
        return account.report("removed", key)
    still_concerns_me = view.is_mine or len(view.grants) > 1
    return account.report("revoked", key if still_concerns_me else None)


def _find(account: Account, key: str) -> ResourceView:
    view = account.views.find(key)
    if view is None:
        raise NotFound("You neither own this resource, nor is it shared with you.")
    return view


def _page(account: Account, view: ResourceView, typed: _ShareForm, errors: Mapping[str, str]) -> Response:
    held = [scope for scope, counts in view.my_scopes.items() if counts]
    # A request can be approved for a scope that the resource only inherits. Changing the share must keep it.
    given = (share.scope for share in view.shares if share.granted and share.scope in typed.scopes)
    offered = [scope for scope in view.resource.scopes if view.is_mine or scope in held]
    return account.page(
        "account/my_resource.html",
        400 if errors else 200,
        view=view,
        requests=requests_on([view]) if view.is_mine else [],
        chains=chains_of(view),
        can_share=view.resource.owner_managed and (view.is_mine or bool(held)),
        offered=list(filter(None, dict.fromkeys((*offered, *given)))),
        typed=typed,
        errors=errors,
    )


def _recipient(account: Account, view: ResourceView, typed: str) -> str:
    realm, name = account.ctx.state.realm, typed.strip().lower()
    user = realm.users.get(name) or realm.users_by_email.get(name)
    if user is None:
        raise PDPError("No user has this name or email" if name else "Enter a username or an email")
    recipient = realm.identity_of(user)
    if recipient in (account.me, view.resource.owner):
        raise PDPError(
            "Choose someone other than " + ("yourself" if recipient == account.me else "the owner")
        )
    return recipient


def _condition(view: ResourceView, recipient: str, typed: str) -> Expression | None:
    grant, end = view.my_grant_to(recipient), None
    try:
        if typed.strip():
            moment = datetime.fromisoformat(typed.strip())
            end = int(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp())
            if end <= (now := view.server.sharing.now()):
                raise PDPError(f"Choose a time after {in_utc(now):%Y-%m-%d %H:%M} UTC, which is now")
        return with_expiry(grant.condition if grant else None, end)
    except (ValueError, ConfigError):
        raise PDPError("Enter a date and time like 2030-12-31 18:00, before the year 6000") from None


ROUTES = (
    Route("account.resource", "account/resources/<key>", _show),
    Route("account.share", "account/resources/<key>", _share, ("POST",)),
    Route("account.revoke", "account/resources/<key>/revoke", _revoke, ("POST",)),
)
