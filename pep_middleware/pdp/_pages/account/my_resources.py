"""The overview of My resources, and the answers to requests for access."""

from werkzeug.wrappers import Response

from ..._authz.shares import Share
from ..._authz.sharing import approve_request, withdraw
from ..context import Route, contains, paginate
from . import consequences
from .resource_views import AccessRequest, ResourceView
from .session import TITLE, Account, signed_in

_PAGE_SIZE = 10


@signed_in
def _overview(account: Account) -> Response:
    ctx, views = account.ctx, account.views
    wanted = ctx.request.args.get("q", "")

    def fits(view: ResourceView, *people: str) -> bool:
        texts = (view.resource.name, view.title, *map(account.name_of, people))
        return any(contains(text, wanted) for text in texts)

    lists: dict[str, list[ResourceView] | list[AccessRequest]] = {
        "requests": [each for each in views.to_approve() if fits(each.view, each.requester)],
        "owned": [each for each in views.owned() if fits(each, *each.recipients)],
        "shared": [each for each in views.shared_with_me() if fits(each, each.resource.owner)],
        "waiting": [each for each in views.waiting() if fits(each.view, each.view.resource.owner)],
    }
    slices = {name: paginate(ctx, items, _PAGE_SIZE, name) for name, items in lists.items()}
    return account.page("account/my_resources.html", wanted=wanted, **slices)


@signed_in
def _answer_request(account: Account) -> Response:
    request, known = account.ctx.request, account.views.shares()
    key, approves = request.args.get("key"), request.form.get("answer") == "approve"
    ticked = set(request.form.getlist("share"))
    if not ticked:
        return account.report("unticked", key)
    # What belongs to someone else looks the same as what is gone.
    chosen = [known[each] for each in known if each in ticked]
    if not chosen and not approves:
        return account.report("removed", key)
    if len(chosen) < len(ticked) or (approves and not all(view.is_mine for view, _ in chosen)):
        return account.report("gone", key)
    if approves:
        # After a double click, they are approved already.
        return _approve(account, [(view, share) for view, share in chosen if not share.granted], key)
    if any(share.granted for _, share in chosen):
        return account.report("stands", key)
    for view, share in chosen:
        withdraw(view.server, share)
    return account.report("denied" if view.is_mine else "cancelled", key)


def _approve(account: Account, waiting: list[tuple[ResourceView, Share]], key: str | None) -> Response:
    lines = []
    for view, share in waiting:
        lines += consequences.of_giving(account, view, share.requester, [share.scope])
    if waiting and (warning := account.warning("Approve", waiting[0][0], lines)):
        return warning
    for view, share in waiting:
        approve_request(view.server, share)
    return account.report("approved", key)


ROUTES = (
    Route("account", "account/resources", _overview, menu=TITLE),
    Route("account.answer", "account/requests", _answer_request, ("POST",)),
)
